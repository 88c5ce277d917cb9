// Package child runs a server in a child process that cannot outlive its parent. The child's first
// line of output is a JSON greeting with its address. It answers each line of input with the size
// of its heap, and exits when its input is closed.
package child

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/fednode/fednode/internal/ijson"
)

// Command is the name of the hidden fednode command that runs a child.
const Command = "child"

// A Server is a running child.
type Server struct {
	greeting
	cmd    *exec.Cmd
	input  io.WriteCloser
	output *bufio.Reader
	// stderr is an unlinked temporary file. A pipe would cost the parent a read for each line.
	stderr *os.File
}

type greeting struct {
	Listen      string `json:"listen"`
	VKey        string `json:"vkey"`
	Fingerprint string `json:"fingerprint"`
}

// Environ returns this process's environment without the FEDNODE_* variables.
func Environ() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "FEDNODE_") })
}

// StartNode starts a node on loopback with the data folder dir. Only flags change the default
// settings.
func StartNode(ctx context.Context, program, dir string, flags ...string) (*Server, error) {
	return Start(ctx, program, append([]string{"serve", "--json", "--listen", "127.0.0.1:0", "--data", dir}, flags...)...)
}

// Start runs one of program's child commands, and waits for its greeting.
func Start(ctx context.Context, program string, args ...string) (*Server, error) {
	stderr, err := os.CreateTemp("", "fednode-log-")
	if err != nil {
		return nil, err
	}
	s := &Server{stderr: stderr, cmd: exec.CommandContext(ctx, program, append([]string{Command}, args...)...)}
	// The child gets its own process group, so that it does not receive the parent's Ctrl-C.
	s.cmd.Env, s.cmd.Stderr, s.cmd.SysProcAttr = Environ(), stderr, &syscall.SysProcAttr{Setpgid: true}
	output, err := s.cmd.StdoutPipe()
	if err = errors.Join(err, os.Remove(stderr.Name())); err == nil {
		s.input, err = s.cmd.StdinPipe()
	}
	if err == nil {
		err = s.cmd.Start()
	}
	if err != nil {
		return nil, errors.Join(err, stderr.Close())
	}
	s.output = bufio.NewReader(output)
	if line, err := s.output.ReadBytes('\n'); err != nil || ijson.Unmarshal(line, &s.greeting) != nil || s.Listen == "" {
		return nil, errors.Join(errors.New("a server did not start"), s.Stop())
	}
	return s, nil
}

// Address returns the host and port.
func (s *Server) Address() string { return strings.TrimPrefix(s.Listen, "http://") }

// Heap returns the size of the child's live heap in bytes, after a garbage collection.
func (s *Server) Heap() (float64, error) {
	if _, err := fmt.Fprintln(s.input); err != nil {
		return 0, err
	}
	line, err := s.output.ReadString('\n')
	if err != nil {
		return 0, err
	}
	return strconv.ParseFloat(strings.TrimSpace(line), 64)
}

// Stop closes the child's input and waits for it to exit. It is idempotent.
func (s *Server) Stop() error {
	defer s.stderr.Close()
	s.input.Close()
	if s.cmd.ProcessState != nil || s.cmd.Wait() == nil {
		return nil
	}
	end, _ := s.stderr.Seek(0, io.SeekEnd) // an error only shortens the message
	tail := make([]byte, min(end, 1000))
	n, _ := s.stderr.ReadAt(tail, end-int64(len(tail)))
	return fmt.Errorf("a server ended with %v: %s", s.cmd.ProcessState, tail[:n])
}

// Attend runs the child's side of the protocol. The context that it returns is cancelled when the
// parent closes the input.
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
