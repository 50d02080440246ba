package console

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/webpage"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/spec/access"
)

//go:embed page
var page embed.FS

// Listen refuses any address but loopback.
func Listen(address string) (net.Listener, error) {
	refused := fmt.Errorf("the console listens only on a loopback address, such as 127.0.0.1:0, and %q is not one", address)
	if !mtls.IsLoopback(address) {
		return nil, refused
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %q: %w", address, err)
	}
	// A hosts file can point "localhost" anywhere.
	if !mtls.IsLoopback(listener.Addr().String()) {
		listener.Close()
		return nil, refused
	}
	return listener, nil
}

// URL is the address to open. The token is in its fragment, which a browser sends to
// nobody, not even in a Referer.
func (c *Console) URL(listener net.Listener) string {
	return "http://" + listener.Addr().String() + "/#token=" + c.token
}

// Serve answers until the context ends.
func (c *Console) Serve(ctx context.Context, listener net.Listener) error {
	server := &http.Server{
		Handler:           guard(listener.Addr().String(), c.routes()),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 10 * time.Second, IdleTimeout: time.Minute, MaxHeaderBytes: 64 << 10,
	}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (c *Console) routes() http.Handler {
	const (
		small     = 64 << 10
		withEdits = 2*maxEditBytes + access.MaxRequestBytes // JSON escapes quotes and line ends.
	)
	api := http.NewServeMux()
	api.Handle("POST /api/open", endpoint(c.deciding, small, c.open))
	api.Handle("POST /api/file", endpoint(c.deciding, small, c.file))
	api.Handle("POST /api/schema", endpoint(c.deciding, withEdits, c.schema))
	api.Handle("POST /api/users", endpoint(c.deciding, withEdits, c.users))
	api.Handle("POST /api/decide", endpoint(c.deciding, withEdits, c.decide))
	api.Handle("POST /api/sites", endpoint(c.deciding, withEdits, c.compareSites))
	api.Handle("POST /api/check", endpoint(c.deciding, withEdits, c.check))
	api.Handle("POST /api/download", endpoint(c.deciding, withEdits, c.download))
	api.Handle("POST /api/search", endpoint(c.reading, small, c.search))
	api.Handle("POST /api/totals", endpoint(c.reading, small, c.totals))
	api.Handle("POST /api/export", endpoint(c.reading, small, c.export))
	api.Handle("POST /api/record", endpoint(c.reading, small, c.record))
	api.Handle("POST /api/diff", endpoint(c.reading, withEdits, c.diff))
	api.Handle("POST /api/replay", streaming(c.reading, withEdits, c.replay))

	all := http.NewServeMux()
	all.Handle("/api/", needsToken(c.token, api))
	all.HandleFunc("/", servePage)
	return all
}

// servePage needs no token: these files are the same in every copy of Ward.
func servePage(w http.ResponseWriter, r *http.Request) {
	name := r.URL.Path
	if name == "/" {
		name = "/index.html"
	}
	content, err := page.ReadFile("page" + name)
	switch {
	case err != nil:
		refuse(w, http.StatusNotFound, "there is no such page")
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		w.Header().Set("Allow", "GET, HEAD")
		refuse(w, http.StatusMethodNotAllowed, "a page can only be read")
	default:
		w.Header().Set("Content-Type", webpage.MediaType(name))
		_, _ = w.Write(content) // The browser has gone.
	}
}
