// Package config fills in a command's flags from the environment and from an HCL
// file. The flag --max-in-flight is WARD_MAX_IN_FLIGHT in the one and max_in_flight
// in the other, so a new flag needs nothing here. It also keeps a clinician's [Desk].
package config

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/wardpolicy/ward/internal/support/text"
)

const (
	envPrefix = "WARD_"
	// fileFlag names the file.
	fileFlag = "config"
)

// Apply gives each flag that the command line left out its value in environ, or else
// in the file. It returns the WARD_ variables that stand for no flag. Mistakes in
// the file give a diag.List as the error.
func Apply(flags *pflag.FlagSet, environ []string) (unknown []string, err error) {
	settings, given := map[string]*pflag.Flag{}, map[*pflag.Flag][]string{}
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Name != "help" {
			settings[keyOf(flag)] = flag
		}
		if list, ok := flag.Value.(pflag.SliceValue); ok && flag.Changed {
			given[flag] = slices.Clone(list.GetSlice())
		} else if flag.Changed {
			given[flag] = []string{flag.Value.String()}
		}
	})
	variables, unknown, err := readEnvironment(settings, environ)
	if err != nil {
		return nil, err
	}
	path := variables[settings[fileFlag]]
	if named, ok := given[settings[fileFlag]]; ok {
		path = named[0]
		if path == "" {
			return nil, errors.New("--config needs the name of a file")
		}
	}

	// Each source is applied in full, so that a mistake shows even where it is overridden.
	if path != "" {
		if err := set(settings[fileFlag], path); err != nil {
			return nil, fmt.Errorf("--config: %w", err)
		}
		if err := applyFile(settings, path); err != nil {
			return nil, err
		}
	}
	var problems []error
	flags.VisitAll(func(flag *pflag.Flag) {
		if value, ok := variables[flag]; ok {
			noteOrigin(flag, variableOf(keyOf(flag)))
			if err := set(flag, itemsOf(flag, value)...); err != nil {
				problems = append(problems, fmt.Errorf("%s: %w", variableOf(keyOf(flag)), err))
			}
		}
		if values, ok := given[flag]; ok {
			noteOrigin(flag, "--"+flag.Name)
			if err := set(flag, values...); err != nil {
				problems = append(problems, fmt.Errorf("--%s: %w", flag.Name, err))
			}
		}
	})
	return unknown, errors.Join(problems...)
}

// Origin says where [Apply] found a flag's value, as in "ward.hcl:3:10: listen" or "WARD_LISTEN",
// for an error that shows only later.
func Origin(flag *pflag.Flag) string {
	if noted := flag.Annotations[originAnnotation]; len(noted) > 0 {
		return noted[0]
	}
	return "the default " + keyOf(flag)
}

func noteOrigin(flag *pflag.Flag, origin string) {
	if flag.Annotations == nil {
		flag.Annotations = map[string][]string{}
	}
	flag.Annotations[originAnnotation] = []string{origin}
}

func keyOf(flag *pflag.Flag) string { return strings.ReplaceAll(flag.Name, "-", "_") }

func variableOf(key string) string { return envPrefix + strings.ToUpper(key) }

// readEnvironment takes an empty variable as unset. A near miss is an error, since a
// replica that overlooked its database would serve alone. Other names must pass:
// Kubernetes sets WARD_PORT and more for a service that is called ward.
func readEnvironment(settings map[string]*pflag.Flag, environ []string) (values map[*pflag.Flag]string, unknown []string, err error) {
	keys, values := slices.Collect(maps.Keys(settings)), map[*pflag.Flag]string{}
	for _, entry := range slices.Sorted(slices.Values(environ)) {
		name, value, _ := strings.Cut(entry, "=")
		key, ours := strings.CutPrefix(strings.ToLower(name), strings.ToLower(envPrefix))
		// A secret that was read from a file often ends in a line end.
		value = strings.TrimSpace(value)
		if !ours || value == "" {
			continue
		}
		if flag := settings[key]; flag != nil {
			values[flag] = value
			continue
		}
		if meant, ok := text.Closest(strings.TrimSuffix(key, "_url"), keys); ok {
			err = errors.Join(err, fmt.Errorf("the variable %s is no setting; did you mean %s?", text.Quote(name), variableOf(meant)))
		} else {
			unknown = append(unknown, name)
		}
	}
	return values, unknown, err
}

// itemsOf splits a list's variable at commas, and a list of paths also as PATH is split.
func itemsOf(flag *pflag.Flag, variable string) (items []string) {
	if _, isList := flag.Value.(pflag.SliceValue); !isList {
		return []string{variable}
	}
	if _, isPath := flag.Annotations[pathAnnotation]; isPath && !databaseURL.MatchString(variable) {
		variable = strings.ReplaceAll(variable, string(filepath.ListSeparator), ",")
	}
	for item := range strings.SplitSeq(variable, ",") {
		item = strings.TrimSpace(item)
		if item != "" {
			items = append(items, item)
		}
	}
	return items
}

// set replaces a list rather than add to it, so that a source can withdraw a key that
// a weaker one names.
func set(flag *pflag.Flag, values ...string) error {
	for _, value := range values {
		if err := checkNoSecret(flag, value); err != nil {
			return err
		}
	}
	if list, isList := flag.Value.(pflag.SliceValue); isList {
		return list.Replace(values)
	}
	value := values[0]
	err := flag.Value.Set(value)
	if err != nil && flag.Value.Type() == typeBool {
		err = errors.New("it must be true or false")
	}
	if err != nil {
		return fmt.Errorf("%s is not valid: %w", text.Quote(HideSecrets(value)), err)
	}
	return nil
}

// Variable returns a variable as the server's settings read it, so that other commands can share
// the server's environment.
func Variable(name string) string { return strings.TrimSpace(os.Getenv(name)) }
