package config

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/wardpolicy/ward/internal/support/text"
)

// The types of flag that are more than a string in the file.
const (
	typeBool     = "bool"
	typeNumber   = "int"
	typeDuration = "duration"
)

const (
	pathAnnotation   = "ward_path"
	urlAnnotation    = "ward_url"
	originAnnotation = "ward_origin"
)

// MarkPaths makes the file's values for these flags relative to the file.
func MarkPaths(flags *pflag.FlagSet, names ...string) { mark(flags, pathAnnotation, names) }

// MarkPathsOrURLs is MarkPaths for flags that may also be URLs, which are left as they are.
func MarkPathsOrURLs(flags *pflag.FlagSet, names ...string) {
	mark(flags, pathAnnotation, names)
	mark(flags, urlAnnotation, names)
}

func mark(flags *pflag.FlagSet, annotation string, names []string) {
	for _, name := range names {
		if err := flags.SetAnnotation(name, annotation, []string{}); err != nil {
			panic(err) // The flag does not exist.
		}
	}
}

// value is a flag that checks what it is given, wherever that comes from.
type value[T any] struct {
	into  *T
	kind  string
	parse func(string) (T, error)
}

func (v value[T]) Type() string   { return v.kind }
func (v value[T]) String() string { return fmt.Sprint(*v.into) }

func (v value[T]) Set(given string) error {
	parsed, err := v.parse(given)
	if err == nil {
		*v.into = parsed
	}
	return err
}

// Address is a flag for HOST:PORT, or for "" if that is its default.
func Address(into *string) pflag.Value {
	optional := *into == ""
	return value[string]{into, "string", func(given string) (string, error) {
		if given == "" && optional {
			return "", nil
		}
		return given, CheckAddress(given)
	}}
}

// CheckAddress refuses what is not HOST:PORT.
func CheckAddress(address string) error {
	_, port, _ := net.SplitHostPort(address)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return errors.New("an address is HOST:PORT, such as 127.0.0.1:8443")
	}
	return nil
}

// Choice is a flag for one of a few words, in any letter case.
func Choice(into *string, choices ...string) pflag.Value {
	return value[string]{into, "string", func(given string) (string, error) {
		given = strings.ToLower(given)
		if !slices.Contains(choices, given) {
			return "", errors.New(text.Suggest(given, choices))
		}
		return given, nil
	}}
}

// Count is a flag for a whole number from 1 to most.
func Count(into *int, most int) pflag.Value {
	return value[int]{into, typeNumber, func(given string) (int, error) {
		n, err := strconv.Atoi(given)
		if err != nil || n < 1 || n > most {
			return 0, fmt.Errorf("it must be a whole number from 1 to %d", most)
		}
		return n, nil
	}}
}

// Port is a flag for a TCP port, or 0.
func Port(into *int) pflag.Value {
	return value[int]{into, typeNumber, func(given string) (int, error) {
		port, err := strconv.ParseUint(given, 10, 16)
		if err != nil {
			return 0, errors.New("a port is a whole number up to 65535")
		}
		return int(port), nil
	}}
}

// Duration is a flag for a length of time.
func Duration(into *time.Duration, least time.Duration) pflag.Value {
	return value[time.Duration]{into, typeDuration, func(given string) (time.Duration, error) {
		length, err := text.ParseDuration(given)
		if err != nil {
			return 0, errors.New("a duration has a unit, as in 30s or 2m")
		}
		if length < least {
			return 0, fmt.Errorf("it must be at least %v", least)
		}
		return length, nil
	}}
}
