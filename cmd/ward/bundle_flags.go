package main

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/policytest"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/bundle"
)

// globalOptions name a signed bundle that takes the place of a folder's global/.
type globalOptions struct {
	location string
	keys     []string
	cmd      *cobra.Command

	// opened is the bundle, once it has been read. A command that reads two folders fetches it once.
	opened *bundle.Bundle
	// published holds the files that readWhole took from the bundle.
	published map[*diag.File]bool
}

func (o *globalOptions) addFlags(cmd *cobra.Command) {
	o.cmd = cmd
	cmd.Flags().StringVar(&o.location, "global", "", "take the global layer from the signed bundle at this `FILE|URL`")
	cmd.Flags().StringArrayVar(&o.keys, "global-key", nil, "a `FILE` of public keys that may sign that bundle; may be repeated")
}

func (o *globalOptions) check() error {
	switch {
	case o.location == "" && len(o.keys) > 0:
		return usageError(o.cmd, errors.New("--global-key needs --global, the bundle's file or URL"))
	case o.location == "" && o.cmd.Flags().Changed("global"):
		return usageError(o.cmd, errors.New("--global is empty; fill it in or leave it out"))
	case o.location != "" && len(o.keys) == 0:
		return usageError(o.cmd, errors.New("--global needs --global-key, the public key that signs the bundle"))
	}
	return nil
}

// read calls load on the folder. With --global, the bundle replaces the folder's global layer.
func (o *globalOptions) read(dir string, load func(dsl.Source) (*dsl.Folder, error)) (*dsl.Folder, error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	folder := dsl.Dir(dir)
	if o.location == "" {
		return load(folder)
	}
	source, err := bundle.NewSource(o.location)
	if err != nil {
		return nil, err
	}
	keys, err := bundle.ReadKeys(o.keys)
	if err != nil {
		return nil, err
	}
	own, err := bundle.LoadOwn(folder.FS, folder.Name, parser(load))
	if err != nil {
		return nil, err
	}
	if o.opened == nil {
		o.opened, err = fetchBundle(o.cmd, source, func(data []byte) (*bundle.Bundle, error) { return bundle.Open(data, keys) })
		if err != nil {
			return nil, err
		}
	}
	return o.opened.Under(own, parser(dsl.Load))
}

// readWhole reads every site and every test file, with the invariants that the bundle carries.
// It also reports the sites that the folder's own invariants name and the folder lacks. The
// bundle's may name any site of the network.
func (o *globalOptions) readWhole(dir string) (_ *dsl.Folder, unknownSites dsl.Diagnostics, _ error) {
	folder, err := o.read(dir, dsl.Load)
	if err != nil {
		return nil, nil, err
	}
	unknownSites = policytest.CheckNamedSites(folder)
	if o.opened == nil {
		return folder, unknownSites, nil
	}
	carried, err := o.opened.Invariants()
	if err != nil {
		return nil, nil, err
	}
	// The network's own folder has the same files.
	own := policytest.NetworkInvariants(folder)
	carried = slices.DeleteFunc(carried, func(file model.SourceFile) bool { return slices.Contains(own, file) })
	parsed, err := dsl.Load(dsl.Source{FS: model.FilesOf(model.Source{Files: carried}), Name: o.opened.Name()})
	if err != nil {
		return nil, nil, err
	}
	folder.Tests = slices.Concat(parsed.Tests, folder.Tests)
	folder.Diagnostics = slices.Concat(parsed.Diagnostics.Errors(), folder.Diagnostics)
	o.published = map[*diag.File]bool{}
	for _, file := range slices.Concat(folder.Global, parsed.Tests) {
		o.published[file.Source] = true
	}
	return folder, unknownSites, nil
}

func parser(load func(dsl.Source) (*dsl.Folder, error)) bundle.Parser {
	return func(files fs.FS, name string) (*dsl.Folder, error) { return load(dsl.Source{FS: files, Name: name}) }
}

// fetchBundle fetches a bundle and opens it. One that is too large or fails its check gives
// exit status 1, and one that cannot be fetched gives 2.
func fetchBundle(cmd *cobra.Command, source *bundle.Source, open func([]byte) (*bundle.Bundle, error)) (b *bundle.Bundle, err error) {
	data, err := source.Fetch(cmd.Context())
	if err == nil {
		b, err = open(data)
	} else if !errors.Is(err, bundle.ErrTooLarge) {
		return nil, err
	}
	if err != nil {
		return nil, failed{fmt.Sprintf("%s: %v", source, err)}
	}
	return b, nil
}

// isPublished reports whether a warning or a notice is about the bundle. It is then for the
// bundle's publisher, and must not fail a site's check.
func (o *globalOptions) isPublished(d diag.Diagnostic) bool {
	return d.Warning && o.published[d.Span.File]
}
