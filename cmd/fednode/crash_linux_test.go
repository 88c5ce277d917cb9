package main

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/manifest"
)

// A limit on the size of a process's files is a full disk that needs no root.
func TestAFullDiskGives503AndACleanRecovery(t *testing.T) {
	t.Parallel()
	r := &record{dir: t.TempDir()}
	limit := func(p *process, bytes uint64) {
		must(0, unix.Prlimit(p.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: bytes, Max: unix.RLIM_INFINITY}, nil))
	}
	p := serve(t, r.dir, "")
	own := get(t, p.url+"/.well-known/stigmem-manifest.json")
	// First the journal cannot grow, and then nothing can be written at all.
	for _, room := range []uint64{2 << 20, 0} {
		limit(p, room)
		r.fill(t, p)
		if !bytes.Equal(get(t, p.url+"/.well-known/stigmem-manifest.json"), own) {
			t.Error("reads have stopped")
		}
		status := p.expect(t, "takes no writes", "status")
		if !strings.Contains(status, "file too large") || !bytes.Contains(get(t, p.url+"/readyz"), []byte("503")) {
			t.Errorf("the status is %s", status)
		}
		// The node notices this without receiving a write.
		limit(p, unix.RLIM_INFINITY)
		p.await(t, "is ready", "status")
		m := newManifest(fmt.Sprint("urn:after:", room))
		r.sent.Store(m, must(must(client.New(client.Config{URL: p.url, Token: p.token})).Publish(t.Context(), m)).Inclusion.Index)
	}
	// It is full once more when the node is killed.
	limit(p, 0)
	r.fill(t, p)
	_, _ = p.Process.Kill(), p.Wait()
	r.check(t, serve(t, r.dir, ""))
}

// fill publishes until a write is refused for want of room.
func (r *record) fill(t *testing.T, p *process) {
	for range 1000 {
		name, entities := rand.Text(), make([]string, 2000)
		for e := range entities {
			entities[e] = fmt.Sprintf("urn:%s:%d", name, e)
		}
		m := must(manifest.New(entities[0], keyfile.Generate(), manifest.Terms{Entities: entities}))
		r.sent.Store(m, nil)
		req := must(http.NewRequestWithContext(t.Context(), http.MethodPut, p.url+"/v1/federation/manifest", bytes.NewReader(m.Bytes())))
		req.Header.Set("Authorization", "Bearer "+p.token)
		status, header, body := send(req)
		r.look()
		if status == http.StatusOK {
			continue
		}
		if status != http.StatusServiceUnavailable || header.Get("Retry-After") == "" || !strings.Contains(string(body), "file too large") {
			t.Fatalf("got %d %s", status, body)
		}
		return
	}
	t.Fatal("no write was refused")
}
