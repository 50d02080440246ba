package hospital

import (
	"context"
	"fmt"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/gui"
)

// openPage binds the web page's port, so that a mistake in its settings shows before anything has started.
func (h *Hospital) openPage(context.Context) (err error) {
	if h.GUI.Listen == "" {
		return nil
	}
	if h.page, err = gui.Listen(h.GUI); err != nil {
		return SettingError{"gui", err}
	}
	h.onStop(func() error { h.page.Close(); return nil })
	return nil
}

func (h *Hospital) startPage() error {
	if h.page == nil {
		return nil
	}
	node, err := h.Node(agents.GUI)
	if err != nil {
		return err
	}
	h.running[agents.GUI] = h.inBackground(func(ctx context.Context) error {
		if err := h.page.Serve(ctx, node); err != nil {
			return fmt.Errorf("the web page: %w", err)
		}
		return nil
	})
	return nil
}

// PageURL returns the address of the clinicians' web page, or "" if there is none.
func (h *Hospital) PageURL() string {
	if h.page == nil {
		return ""
	}
	return h.page.URL()
}
