package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
)

// ServeBare runs the bare HTTP server that is the baseline for a node's reads. For the path /NAME/…
// it returns the file NAME in dir, from memory.
func ServeBare(ctx context.Context, dir string, output io.Writer) error {
	bodies := map[string][]byte{}
	for _, r := range reads {
		body, err := os.ReadFile(dir + "/" + r.name)
		if err != nil {
			return err
		}
		bodies[r.name] = body
	}
	ln, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name, _, _ := strings.Cut(r.URL.Path[1:], "/")
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Content-Length", strconv.Itoa(len(bodies[name])))
		w.Write(bodies[name])
	})}
	fmt.Fprintf(output, "{\"listen\":\"http://%s\"}\n", ln.Addr())
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(ln); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
