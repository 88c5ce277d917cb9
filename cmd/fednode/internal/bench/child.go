package bench

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/fednode/fednode/internal/ijson"
)

// A child is a server in a process of its own, so that the load's garbage is
// not the server's. Its first line of output is a greeting. It answers each line
// of input with the size of its heap, and ends with the input.
type child struct {
	greeting
	cmd    *exec.Cmd
	input  io.WriteCloser
	output *bufio.Reader
	stderr bytes.Buffer
}

type greeting struct {
	Listen string `json:"listen"`
	VKey   string `json:"vkey"`
}

func (c *child) address() string { return strings.TrimPrefix(c.Listen, "http://") }

func startChild(ctx context.Context, command []string) (*child, error) {
	c := &child{cmd: exec.CommandContext(ctx, command[0], command[1:]...)}
	// The node is to have its default settings.
	c.cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "FEDNODE_") })
	c.cmd.Stderr = &c.stderr
	output, err := c.cmd.StdoutPipe()
	if err == nil {
		c.input, err = c.cmd.StdinPipe()
	}
	if err == nil {
		err = c.cmd.Start()
	}
	if err != nil {
		return nil, err
	}
	c.output = bufio.NewReader(output)
	if line, err := c.output.ReadBytes('\n'); err != nil || ijson.Unmarshal(line, &c.greeting) != nil || c.Listen == "" {
		return nil, errors.Join(errors.New("a server did not start"), c.stop())
	}
	return c, nil
}

func (c *child) heap() (float64, error) {
	if _, err := fmt.Fprintln(c.input); err != nil {
		return 0, err
	}
	line, err := c.output.ReadString('\n')
	if err != nil {
		return 0, err
	}
	return strconv.ParseFloat(strings.TrimSpace(line), 64)
}

// stop may be called again.
func (c *child) stop() error {
	if c.input.Close(); c.cmd.ProcessState == nil && c.cmd.Wait() != nil {
		return fmt.Errorf("a server ended with %v: %s", c.cmd.ProcessState, &c.stderr)
	}
	return nil
}

// Attend is a child's side of the talk. The context that it returns is done when
// the child is to end.
func Attend(ctx context.Context, input io.Reader, output io.Writer) context.Context {
	ctx, end := context.WithCancel(ctx)
	go func() {
		defer end()
		for lines := bufio.NewScanner(input); lines.Scan(); {
			var stats runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&stats)
			fmt.Fprintln(output, stats.HeapAlloc)
		}
	}()
	return ctx
}

// ServeBare is the child that a node is measured against. For the path /NAME/…
// it returns the file NAME of dir, from memory.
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
