package main

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/transparency-dev/merkle/rfc6962"
	"github.com/transparency-dev/merkle/testonly"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/proof"
)

// A record has everything that was sent to a node and observed from it, across several restarts.
type record struct {
	dir  string
	sent sync.Map // manifest → its index if that was acknowledged, or else nil
	// signed has every checkpoint that was seen in the folder, served or not.
	signed sync.Map
}

func (r *record) look() {
	if note, err := os.ReadFile(datadir.Dir(r.dir).Checkpoint()); err == nil {
		r.signed.Store(string(note), nil)
	}
}

// load publishes until the node is killed, which is some time after it has
// acknowledged enough.
func (r *record) load(t *testing.T, p *process, enough int32, after time.Duration) {
	c := must(client.New(client.Config{URL: p.url, Token: p.token}))
	must(c.Connect(t.Context()))
	var acknowledged atomic.Int32
	var writers sync.WaitGroup
	for w := range 40 {
		writers.Go(func() {
			for i := 0; ; i++ {
				// Writers that are out of step keep each stage of a write busy.
				time.Sleep(time.Duration(w) * 2 * time.Millisecond)
				m := newManifest(fmt.Sprintf("urn:%d:%d:%d", p.Process.Pid, w, i))
				r.sent.Store(m, nil)
				got, err := c.Publish(t.Context(), m)
				r.look()
				if err != nil {
					if client.Code(err) != "unreachable" {
						t.Error(err)
					}
					return
				}
				r.sent.Store(m, got.Inclusion.Index)
				if acknowledged.Add(1) == enough {
					time.AfterFunc(after, func() { _ = p.Process.Kill() })
				}
			}
		})
	}
	writers.Wait()
	_, _ = p.Process.Kill(), p.Wait()
	r.look()
}

// check sends everything again, and so finds what was logged unacknowledged.
func (r *record) check(t *testing.T, p *process) {
	c := must(client.New(client.Config{URL: p.url, Token: p.token}))
	var checkers sync.WaitGroup
	var total atomic.Uint64
	for key, index := range r.sent.Range {
		checkers.Go(func() {
			m := key.(*manifest.Manifest)
			if index != nil && !bytes.Equal(get(t, p.url+"/v1/federation/manifest/"+m.EntityURI()), m.Bytes()) {
				t.Errorf("%s was acknowledged, and is not served", m.EntityURI())
			}
			got, err := c.Publish(t.Context(), m)
			if err != nil || index != nil && index != got.Inclusion.Index {
				t.Errorf("%s was entry %v and is now %d: %v", m.EntityURI(), index, got.Inclusion.Index, err)
			}
			total.Add(1)
		})
	}
	checkers.Wait()
	if events := countEvents(t, c); events != total.Load()+1 {
		t.Errorf("the log has %d events for %d manifests and the node's own", events, total.Load())
	}
	vkey := must(datadir.Dir(r.dir).Contact()).VKey
	p.expect(t, "passed the audit", "audit", p.url, "--vkey", vkey)
	p.stop()
	p.expect(t, "is sound", "fsck")

	journal, tree := must(storage.OpenArchive(datadir.Dir(r.dir).Journal())), testonly.New(rfc6962.DefaultHasher)
	defer journal.Close()
	tree.AppendData(must(journal.Leaves(t.Context(), 0, must(journal.Size(t.Context()))))...)
	for note := range r.signed.Range {
		c := must(must(proof.NewVerifier(vkey)).Checkpoint([]byte(note.(string))))
		if c.Size > tree.Size() || !bytes.Equal(tree.HashAt(c.Size), c.Root[:]) {
			t.Errorf("the log does not extend\n%s", note)
		}
	}
}

func get(t *testing.T, url string) []byte {
	_, _, body := send(must(http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)))
	return body
}

func send(req *http.Request) (int, http.Header, []byte) {
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return 0, nil, []byte(err.Error())
	}
	defer resp.Body.Close()
	return resp.StatusCode, resp.Header, must(io.ReadAll(resp.Body))
}

func TestKillLosesNothingAndLogsNothingTwice(t *testing.T) {
	t.Parallel()
	r := &record{dir: t.TempDir()}
	for round := range 8 {
		// The node is also killed while it starts, including during its very first start.
		starting := command(t, "serve", "--listen", "127.0.0.1:0", "--data", r.dir)
		must(0, starting.Start())
		time.Sleep(time.Duration(15+9*round) * time.Millisecond)
		_, _ = starting.Process.Kill(), starting.Wait()
		r.look()

		r.load(t, serve(t, r.dir, ""), 40, time.Duration(13*round)*time.Millisecond)
	}
	r.check(t, serve(t, r.dir, ""))
}
