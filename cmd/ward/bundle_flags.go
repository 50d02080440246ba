package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/storage/bundle"
)

// globalOptions name a signed bundle that takes the place of a folder's global/.
type globalOptions struct {
	location string
	keys     []string
	cmd      *cobra.Command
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
	global, err := fetchBundle(o.cmd, source, func(data []byte) (*bundle.Bundle, error) { return bundle.Open(data, keys) })
	if err != nil {
		return nil, err
	}
	return global.Under(own, parser(dsl.Load))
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
