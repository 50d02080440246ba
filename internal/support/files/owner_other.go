//go:build !unix

package files

// HandOver has nothing to do where a file takes its rights from its folder.
func HandOver(made, path string) error { return nil }
