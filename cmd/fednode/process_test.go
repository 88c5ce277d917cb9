package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/testwait"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/entry"
)

// defaultData is the folder in which commands look for a node unless told otherwise.
const defaultData = "fednode-data"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A process is fednode serve, which is killed when the test ends.
type process struct {
	*exec.Cmd
	dir, url, token, fingerprint string
	stderr                       bytes.Buffer
}

// serve starts a node in dir, after the shell commands in prelude.
func serve(t testing.TB, dir, prelude string, flags ...string) *process {
	t.Helper()
	args := append([]string{"-c", prelude + ` exec fednode serve --json --listen 127.0.0.1:0 "$@"`, "sh", "--data", dir}, flags...)
	p := &process{Cmd: exec.CommandContext(t.Context(), "sh", args...), dir: dir}
	p.Stderr, p.Env = &p.stderr, cleanEnv()
	stdout := must(p.StdoutPipe())
	must(0, p.Start())
	t.Cleanup(func() { _ = p.Wait() })
	var greeting struct{ Listen, Fingerprint, Detail string }
	if err := json.NewDecoder(stdout).Decode(&greeting); greeting.Listen == "" {
		t.Fatalf("the node did not start: %s, %v", greeting.Detail, err)
	}
	p.url, p.token = greeting.Listen, strings.TrimSpace(string(must(os.ReadFile(datadir.Dir(dir).AdminToken()))))
	p.fingerprint = greeting.Fingerprint
	return p
}

func (p *process) stop() {
	must(0, p.Process.Signal(syscall.SIGTERM))
	must(0, p.Wait())
}

func command(t testing.TB, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), "fednode", args...)
	cmd.Env = cleanEnv()
	return cmd
}

// run returns all the output of a command that finds the node by its folder.
func (p *process) run(t *testing.T, args ...string) string {
	cmd := command(t, args...)
	cmd.Env = append(cmd.Env, "FEDNODE_DATA="+p.dir, "FEDNODE_STATE="+filepath.Join(p.dir, "state"))
	out, _ := cmd.CombinedOutput() // a failure shows in the output
	return string(out)
}

func (p *process) expect(t *testing.T, want string, args ...string) string {
	t.Helper()
	out := p.run(t, args...)
	if !strings.Contains(out, want) {
		t.Fatalf("%v: want %q in:\n%s", args, want, out)
	}
	return out
}

func (p *process) await(t *testing.T, want string, args ...string) {
	t.Helper()
	if !testwait.Poll(func() bool { return strings.Contains(p.run(t, args...), want) }) {
		t.Fatalf("%v: gave up waiting for %q in:\n%s", args, want, p.run(t, args...))
	}
}

// cleanEnv keeps the developer's own FEDNODE_* settings out of a test.
func cleanEnv() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "FEDNODE_") })
}

func (p *process) dial(t *testing.T) net.Conn {
	conn := must(new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(p.url, "http://")))
	t.Cleanup(func() { conn.Close() })
	return conn
}

func newManifest(uri string) *manifest.Manifest {
	return must(manifest.New(uri, keyfile.Generate(), manifest.Terms{}))
}

// countEvents returns how many of a log's entries are not roots.
func countEvents(t *testing.T, c *client.Client) (count uint64) {
	for page := must(c.Events(t.Context(), client.Cursor{}, 0)); len(page.Events) > 0; page = must(c.Events(t.Context(), page.Cursor, 0)) {
		for _, e := range page.Events {
			if e.Entry.Type != entry.IndexRoot {
				count++
			}
		}
	}
	return count
}

func TestSIGTERMDrains(t *testing.T) {
	t.Parallel()
	p := serve(t, t.TempDir(), "", "--drain-timeout", "3s")
	// begin returns once the node is reading the request's body.
	begin := func(body []byte) (net.Conn, *bufio.Reader) {
		conn := p.dial(t)
		fmt.Fprintf(conn, "PUT /v1/federation/manifest HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %s\r\n"+
			"Content-Length: %d\r\nExpect: 100-continue\r\n\r\n", p.token, len(body))
		replies := bufio.NewReader(conn)
		if got := statusOf(replies); got != http.StatusContinue {
			t.Fatalf("got %d", got)
		}
		return conn, replies
	}
	body := newManifest("urn:a").Bytes()
	slow, slowReplies := begin(body)
	_, stalledReplies := begin(body)
	poll := p.dial(t)
	fmt.Fprint(poll, "GET /v1/log/events?from=50&wait=50 HTTP/1.1\r\nHost: x\r\n\r\n")

	must(0, p.Process.Signal(syscall.SIGTERM))
	// The poll ends with the signal: answered, or closed if it had not been read.
	_, _ = io.ReadAll(poll)
	must(slow.Write(body))
	if got := statusOf(slowReplies); got != http.StatusOK {
		t.Errorf("the write in flight got %d", got)
	}
	if got := statusOf(stalledReplies); got != 0 {
		t.Errorf("the stalled write got %d", got)
	}
	if err := p.Wait(); err != nil || !strings.Contains(p.stderr.String(), "did not finish in time") {
		t.Errorf("the node ended with %v: %s", err, &p.stderr)
	}
}

// statusOf returns the status of the next reply, or zero if there is none.
func statusOf(replies *bufio.Reader) int {
	resp, err := http.ReadResponse(replies, nil)
	if err != nil {
		return 0
	}
	defer resp.Body.Close()
	return resp.StatusCode
}

func TestSilentConnectionsStarveNeitherTheLogNorOthers(t *testing.T) {
	t.Parallel()
	p := serve(t, t.TempDir(), "ulimit -n 64;")
	for range 80 {
		p.dial(t)
	}
	c := must(client.New(client.Config{URL: p.url, Token: p.token, Transport: &http.Transport{}}))
	for i := range 3 {
		if _, err := c.Publish(t.Context(), newManifest(fmt.Sprint("urn:", i))); err != nil {
			t.Fatal(err)
		}
	}
}

func TestSameCommandTwiceNamesTheFolder(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	listen := strings.TrimPrefix(serve(t, dir, "").url, "http://")
	for data, want := range map[string]string{
		dir: "in use by another fednode process", filepath.Join(dir, "other"): "choose another address",
	} {
		out, err := command(t, "serve", "--data", data, "--listen", listen).CombinedOutput()
		if err == nil || !strings.Contains(string(out), want) {
			t.Errorf("got %v: %s", err, out)
		}
	}
}

func TestAKilledFollowerSkipsNothingAndRepeatsNothing(t *testing.T) {
	t.Parallel()
	source, dir := serve(t, t.TempDir(), ""), t.TempDir()
	follower := serve(t, dir, "")
	source.expect(t, "pending_remote", "peer", "add", follower.url, "--fingerprint", follower.fingerprint)
	follower.expect(t, "is active", "peer", "add", source.url, "--fingerprint", source.fingerprint, "--allow", "urn:")

	const writers, versions = 100, 8
	c := must(client.New(client.Config{URL: source.url, Token: source.token}))
	var writing sync.WaitGroup
	for w := range writers {
		writing.Go(func() {
			key := keyfile.Generate()
			m := must(manifest.New(fmt.Sprint("urn:", w), key, manifest.Terms{}))
			for range versions {
				if _, err := c.Publish(t.Context(), m); err != nil {
					t.Error(err)
				}
				m = must(m.Renew(key, manifest.Terms{}))
			}
		})
	}
	for round := range 4 {
		time.Sleep(time.Duration(100+37*round) * time.Millisecond)
		must(0, follower.Process.Kill())
		_ = follower.Wait()
		follower = serve(t, dir, "")
	}
	writing.Wait()
	must(c.Publish(t.Context(), newManifest("urn:last")))
	follower.await(t, "proof verified", "resolve", "urn:last")

	// Besides those, it has its own manifest, the source's, and one admission.
	got := countEvents(t, must(client.New(client.Config{URL: follower.url})))
	if want := uint64(writers*versions + 1 + 3); got != want {
		t.Errorf("the follower has %d entries, want %d", got, want)
	}
	follower.expect(t, "no conflicts", "conflicts")
}
