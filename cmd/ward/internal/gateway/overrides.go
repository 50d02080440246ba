package gateway

import (
	"fmt"
	"slices"
	"strings"
)

// These are the names, as foldName gives them, by which web frameworks let a client replace
// the method or the target.
var (
	methodOverrides = []string{"x_http_method_override", "x_http_method", "x_method_override", "x_original_method", "x_forwarded_method"}
	targetOverrides = []string{"x_original_url", "x_original_uri", "x_rewrite_url", "x_override_url", "x_forwarded_uri"}
	// WSGI servers cut a prefix so named off the path, or take the rest of it from a header.
	pathParts = []string{"script_name", "x_script_name", "path_info"}
	// A query parameter may also have any of methodOverrides as its name.
	methodParameters = []string{"_method", "_httpmethod"}

	replyHeaders = []string{foldName(subjectHeader), foldName(decisionHeader), foldName(obligationsHeader)}
)

// foldName joins the spellings of a header's or a parameter's name that some backend takes for one.
// CGI reads "-" as "_", and PHP so reads "." and a space.
func foldName(name string) string {
	return strings.Map(func(c rune) rune {
		if strings.ContainsRune("-. [", c) {
			return '_'
		}
		return c
	}, fold(strings.TrimSpace(name)))
}

// refuseOverrides lets an override pass only if it repeats what the request says anyway, as the proxy's own headers do.
func (o *original) refuseOverrides() error {
	for name, values := range o.header {
		differsFrom := func(actual string) bool {
			return slices.ContainsFunc(values, func(value string) bool { return value != actual })
		}
		switch folded := foldName(name); {
		case slices.Contains(replyHeaders, folded):
			return fmt.Errorf("the header %s is for the gateway to set", name)
		case slices.Contains(methodOverrides, folded) && differsFrom(o.method):
			return fmt.Errorf("the header %s could change the method", name)
		case slices.Contains(targetOverrides, folded) && differsFrom(o.target), slices.Contains(pathParts, folded):
			return fmt.Errorf("the header %s could change the target", name)
		}
	}
	for _, name := range slices.Concat(methodParameters, methodOverrides) {
		if o.query.contradicts(name, o.method) {
			return fmt.Errorf("the query parameter %s could change the method", name)
		}
	}
	return nil
}

// headerValue refuses a header that is repeated, or also given in another spelling.
func (o *original) headerValue(name string) (value string, given bool, _ error) {
	spellings := 0
	for other, values := range o.header {
		if foldName(other) == foldName(name) {
			spellings += len(values)
		}
	}
	values := o.header.Values(name)
	if spellings > 1 || spellings != len(values) {
		return "", false, fmt.Errorf("the header %s is repeated, or spelt otherwise", name)
	}
	return o.header.Get(name), len(values) == 1, nil
}
