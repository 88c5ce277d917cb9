//go:build cluster

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testcluster"
	"github.com/fednode/fednode/internal/testwait"
)

// A cluster is some processes, their database and S3 server, and a round-robin proxy.
type cluster struct {
	t       testing.TB
	db      testcluster.Database
	s3      testcluster.S3
	members []atomic.Pointer[process]

	url, dsn, bucket, tiles, keys string
	flags                         []string
}

// newCluster starts the engines and the proxy, and none of the processes.
func newCluster(t testing.TB, size int, flags ...string) *cluster {
	c := &cluster{
		t: t, db: testcluster.StartDatabase(t), s3: testcluster.StartS3(t),
		members: make([]atomic.Pointer[process], size), keys: t.TempDir(), flags: flags,
	}
	c.dsn = c.db.New()
	c.bucket, c.tiles = c.s3.New()
	var turn atomic.Uint64
	proxy := httptest.NewServer(&httputil.ReverseProxy{ErrorLog: log.New(io.Discard, "", 0), Rewrite: func(r *httputil.ProxyRequest) {
		for range size {
			if p := c.member(int(turn.Add(1)) % size); p != nil {
				r.SetURL(must(url.Parse(p.url)))
				return
			}
		}
	}})
	t.Cleanup(proxy.Close)
	c.url = proxy.URL
	return c
}

func (c *cluster) member(i int) *process { return c.members[i].Load() }

func (c *cluster) engines() []string { return []string{"--mysql", c.dsn, "--s3", c.bucket} }

func (c *cluster) start(i int) {
	p := serve(c.t, c.t.TempDir(), "", slices.Concat(c.engines(), []string{"--keys", c.keys, "--url", c.url}, c.flags)...)
	c.members[i].Store(p)
	c.t.Cleanup(func() {
		_, _ = p.Process.Kill(), p.Wait()
		if c.t.Failed() {
			lines := slices.DeleteFunc(strings.Split(p.stderr.String(), "\n"), func(line string) bool {
				return strings.Contains(line, `"msg":"request"`)
			})
			c.t.Logf("%s said:\n%s", p.url, strings.Join(lines, "\n"))
		}
	})
}

// startAll starts the processes at once.
func (c *cluster) startAll() *cluster {
	var starting sync.WaitGroup
	for i := range c.members {
		starting.Go(func() { c.start(i) })
	}
	starting.Wait()
	if c.t.Failed() {
		c.t.FailNow()
	}
	return c
}

func (c *cluster) kill(i int) {
	p := c.members[i].Swap(nil)
	_, _ = p.Process.Kill(), p.Wait()
}

// refuses checks that a further process, with these flags, does not start.
func (c *cluster) refuses(want string, flags ...string) {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), time.Minute)
	defer cancel()
	cmd := command(c.t, slices.Concat([]string{
		"serve", "--listen", "127.0.0.1:0", "--data", filepath.Join(c.t.TempDir(), "data"), "--keys", c.keys,
	}, c.engines(), flags)...)
	var out bytes.Buffer
	cmd.Stdout, cmd.Stderr = &out, &out
	must(0, cmd.Start())
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Kill() })()
	if err := cmd.Wait(); err == nil || !strings.Contains(out.String(), want) {
		c.t.Errorf("got %v, want %q in:\n%s", err, want, &out)
	}
}

// owner waits for a process, other than those given, to have the lease.
func (c *cluster) owner(not ...int) (owner int) {
	c.t.Helper()
	testwait.Eventually(c.t, "a process has the lease", func() bool {
		for owner = range c.members {
			var status client.Status
			if p := c.member(owner); p != nil && !slices.Contains(not, owner) {
				_ = json.Unmarshal(p.ask(http.MethodGet, "/v1/status", nil).body, &status)
				if status.Ready && *status.Owner {
					return true
				}
			}
		}
		return false
	})
	return owner
}

// An answer is a reply. Its status is zero if none came.
type answer struct {
	status int
	code   string
	body   []byte
}

func (a answer) isUnknown() bool { return a.status == 0 || a.status == http.StatusServiceUnavailable }

func (a answer) String() string { return string(a.body) }

var impatient = &http.Client{Timeout: 15 * time.Second, Transport: &http.Transport{MaxIdleConnsPerHost: 100}}

func (p *process) ask(method, path string, body []byte) (a answer) {
	if p == nil {
		return a
	}
	req := must(http.NewRequestWithContext(context.Background(), method, p.url+path, bytes.NewReader(body)))
	req.Header.Set("Authorization", "Bearer "+p.token)
	resp, err := impatient.Do(req)
	if err != nil {
		return a
	}
	defer resp.Body.Close()
	if a.body, err = io.ReadAll(resp.Body); err == nil {
		var problem struct{ Code string }
		_ = json.Unmarshal(a.body, &problem) // other bodies have no code
		a.status, a.code = resp.StatusCode, problem.Code
	}
	return a
}

func (p *process) put(document []byte) answer {
	return p.ask(http.MethodPut, "/v1/federation/manifest", document)
}

// atOnce sends one request to each process, and returns the answers.
func (c *cluster) atOnce(ask func(i int, p *process) answer) []answer {
	answers := make([]answer, len(c.members))
	var asking sync.WaitGroup
	for i := range answers {
		asking.Go(func() { answers[i] = ask(i, c.member(i)) })
	}
	asking.Wait()
	return answers
}
