package livepolicy

import (
	"fmt"
	"io/fs"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/storage/bundle"
)

// pairing is a site's own files compiled with a bundle, or with nil if they hold both layers.
type pairing struct {
	own    *dsl.Folder
	bundle *bundle.Bundle
	policy *compiler.Policy
	err    error
}

func pair(own *dsl.Folder, b *bundle.Bundle) (p pairing) {
	p.own, p.bundle = own, b
	defer func() {
		if value := recover(); value != nil {
			p.err = fmt.Errorf("the compiler failed: %v", value)
		}
	}()
	joined := own
	if b != nil {
		if joined, p.err = b.Under(own, parseBundle); p.err != nil {
			return p
		}
	}
	policies, diagnostics := compiler.Compile(joined)
	if p.policy = policies[joined.SiteIDs()[0]]; p.policy == nil {
		p.err = diagnostics.Errors()
	}
	return p
}

// plan is what should be in force, and why anything newer is not.
type plan struct {
	pairing
	folderErr, misfit error
}

// choose takes as much that is new as compiles: the newest files with the offered
// bundle, else either of them with what serves. So each can wait for the other, and
// neither holds the other up. Offered is nil unless it is news.
func choose(serving pairing, newest *outcome, offered *bundle.Bundle) plan {
	p := plan{pairing: serving, folderErr: newest.err}
	edited := newest.err == nil && newest.own != serving.own
	if edited && offered != nil {
		both := pair(newest.own, offered)
		if both.err == nil {
			return plan{pairing: both}
		}
		p.folderErr, p.misfit = both.err, both.err
	}
	if edited && (serving.bundle != nil || serving.policy != nil) {
		files := newest.tried
		if files.bundle != serving.bundle {
			files = pair(newest.own, serving.bundle)
		}
		if files.err == nil {
			return plan{pairing: files, misfit: p.misfit}
		}
		p.folderErr = files.err
	}
	if offered != nil && serving.own != nil {
		global := pair(serving.own, offered)
		switch {
		case global.err != nil:
			p.misfit = global.err
		case p.misfit != nil:
			return plan{pairing: global, folderErr: p.misfit}
		default:
			p.pairing = global
		}
	}
	return p
}

func parseBundle(files fs.FS, name string) (*dsl.Folder, error) {
	return dsl.Load(dsl.Source{FS: files, Name: name})
}
