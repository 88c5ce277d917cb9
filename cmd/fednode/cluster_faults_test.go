//go:build cluster

package main

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/testwait"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
)

// A resolved is what an entity resolves to: a version by one of two rival keys, or nothing.
type resolved struct{ key, version int }

// An operation publishes a version or, if that is zero, resolves.
type operation struct {
	entity string
	resolved
}

type outcome struct {
	// code is "" for success, and unknown for a write that may yet take effect.
	code string
	resolved
}

const unknown = "unknown"

// registryModel is the rules, for one entity, as a single process would apply them.
var registryModel = porcupine.Model{
	Init: func() any { return resolved{} },
	Step: func(state, input, output any) (bool, any) {
		now, in, out := state.(resolved), input.(operation), output.(outcome)
		want := ""
		switch {
		case in.version == 0:
			return out.resolved == now, now
		case now.version != 0 && in.key != now.key:
			want = "rotation_required"
		case in.version < now.version:
			want = "stale_manifest"
		default:
			now = in.resolved
		}
		return out.code == want || out.code == unknown, now
	},
}

// A history is all that was asked of a cluster under load, and all that it answered.
type history struct {
	*cluster
	start   time.Time
	rivals  [2]ed25519.PrivateKey
	version atomic.Int64
	// epoch moves the load on to new entities, so that each has a short history.
	epoch, acknowledged atomic.Int64

	mu         sync.Mutex
	operations map[string][]porcupine.Operation
	versions   map[string]resolved // by document
	logged     map[uint64][32]byte
}

func (h *history) now() int64 { return int64(time.Since(h.start)) }

func (h *history) anyEntity() string { return fmt.Sprintf("urn:%d:%d", h.epoch.Load(), rand.IntN(8)) }

func (h *history) anyProcess() *process { return h.member(rand.IntN(len(h.members))) }

func (h *history) publish() {
	h.send(operation{h.anyEntity(), resolved{rand.IntN(2), int(h.version.Add(1)) + rand.IntN(20)}})
}

func (h *history) send(in operation) {
	issued := h.start.Add(time.Duration(in.version)*time.Second - 24*time.Hour)
	m := must(manifest.New(in.entity, h.rivals[in.key], manifest.Terms{Now: issued}))
	h.mu.Lock()
	h.versions[string(m.Bytes())] = in.resolved
	h.mu.Unlock()

	call, a, end := h.now(), h.anyProcess().put(m.Bytes()), h.now()
	if a.isUnknown() {
		defer time.Sleep(time.Second) // each of these makes the check slower
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case a.isUnknown():
		a.code, end = unknown, math.MaxInt64
	case a.status == http.StatusOK:
		var reply struct {
			Entry struct {
				Index uint64 `json:"log_index"`
			} `json:"log_entry"`
		}
		must(0, json.Unmarshal(a.body, &reply))
		if other, ok := h.logged[reply.Entry.Index]; ok && other != m.Hash() {
			h.t.Errorf("two manifests were given the index %d", reply.Entry.Index)
		}
		h.logged[reply.Entry.Index] = m.Hash()
		h.acknowledged.Add(1)
	}
	h.operations[in.entity] = append(h.operations[in.entity],
		porcupine.Operation{Input: in, Call: call, Output: outcome{code: a.code}, Return: end})
}

func (h *history) resolve(p *process, entity string) (answered bool) {
	route := []string{wire.PathManifest, wire.PathManifest, wire.PathManifest, wire.PathLookup}[rand.IntN(4)]
	call, a, end := h.now(), p.ask(http.MethodGet, route+entity, nil), h.now()
	if a.isUnknown() {
		return false
	}
	if route == wire.PathLookup {
		var reply struct{ Document json.RawMessage }
		must(0, json.Unmarshal(a.body, &reply))
		a.body = reply.Document
		if string(a.body) == "null" {
			a.code = "not_found"
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	got, ok := h.versions[string(a.body)]
	if !ok && a.code != "not_found" {
		h.t.Errorf("%s resolved to %d %s", entity, a.status, a.body)
	}
	h.operations[entity] = append(h.operations[entity], porcupine.Operation{
		Input: operation{entity: entity}, Call: call, Output: outcome{resolved: got}, Return: end,
	})
	return true
}

// load goes on until stop is called.
func (h *history) load() (stop func()) {
	var over atomic.Bool
	var workers sync.WaitGroup
	repeat := func(n int, pause time.Duration, step func()) {
		for range n {
			workers.Go(func() {
				for ; !over.Load(); time.Sleep(pause/2 + rand.N(pause)) {
					step()
				}
			})
		}
	}
	repeat(40, 100*time.Millisecond, h.publish)
	repeat(24, 30*time.Millisecond, func() { h.resolve(h.anyProcess(), h.anyEntity()) })
	// These fill whole tiles, which a new owner then has to write again.
	repeat(150, 100*time.Millisecond, func() { h.send(operation{fmt.Sprint("urn:lone:", rand.Uint64()), resolved{version: 1}}) })
	repeat(1, 2*time.Second, func() { h.epoch.Add(1) })
	return sync.OnceFunc(func() { over.Store(true); workers.Wait() })
}

// goesOn waits for more writes than could have been in flight.
func (h *history) goesOn(what string) {
	h.t.Helper()
	enough := h.acknowledged.Load() + 600
	testwait.Eventually(h.t, "writes are taken "+what, func() bool { return h.acknowledged.Load() >= enough })
}

func TestClusterLosesNothingAndIsLinearizable(t *testing.T) {
	h := &history{
		cluster: newCluster(t, 3).startAll(), start: time.Now(), rivals: [2]ed25519.PrivateKey{keyfile.Generate(), keyfile.Generate()},
		operations: map[string][]porcupine.Operation{}, versions: map[string]resolved{}, logged: map[uint64][32]byte{},
	}
	stop := h.load()
	defer stop()
	h.goesOn("at first")

	killed := h.owner()
	h.kill(killed)
	h.goesOn("with the owner killed")
	h.cluster.start(killed)

	paused := h.owner()
	must(0, h.member(paused).Process.Signal(syscall.SIGSTOP))
	h.owner(paused)
	h.goesOn("with the owner paused")
	must(0, h.member(paused).Process.Signal(syscall.SIGCONT))
	h.goesOn("once it has woken")

	for name, engine := range map[string]interface {
		Kill()
		Start()
	}{"database": h.db, "S3 server": h.s3} {
		engine.Kill()
		time.Sleep(2 * time.Second)
		engine.Start()
		h.goesOn("after a crash of the " + name)
	}
	stop()

	for i := range h.members {
		for entity := range h.operations {
			testwait.Eventually(t, "each process answers", func() bool { return h.resolve(h.member(i), entity) })
		}
	}
	total := 0
	for entity, operations := range h.operations {
		total += len(operations)
		if !porcupine.CheckOperations(registryModel, operations) {
			t.Errorf("the history of %s is not linearizable:\n%+v", entity, operations)
		}
	}
	t.Logf("%d operations, of which %d were acknowledged writes", total, h.acknowledged.Load())

	c := must(client.New(client.Config{URL: h.url}))
	for page := must(c.Events(t.Context(), client.Cursor{}, 0)); len(page.Events) > 0; page = must(c.Events(t.Context(), page.Cursor, 0)) {
		for _, e := range page.Events {
			if h.logged[e.Index] == e.Entry.SHA256 {
				delete(h.logged, e.Index)
			}
		}
	}
	if len(h.logged) > 0 {
		t.Errorf("the log lacks acknowledged writes: %x", h.logged)
	}
	p := h.member(0)
	p.expect(t, "passed the audit", "audit", h.url, "--vkey", must(datadir.Dir(p.dir).Contact()).VKey)
}

// BenchmarkClusterFailover times a write that is sent to another process as the owner fails.
func BenchmarkClusterFailover(b *testing.B) {
	for name, signal := range map[string]syscall.Signal{"stopped": syscall.SIGTERM, "killed": syscall.SIGKILL, "paused": syscall.SIGSTOP} {
		b.Run(name, func(b *testing.B) {
			c, worst := newCluster(b, 3).startAll(), time.Duration(0)
			for round := 0; b.Loop(); round++ {
				b.StopTimer()
				time.Sleep(2*time.Second + rand.N(time.Second))
				owner, m, start := c.owner(), newManifest(fmt.Sprint("urn:", round)), time.Now()
				b.StartTimer()
				must(0, c.member(owner).Process.Signal(signal))
				testwait.Eventually(b, "a write is taken", func() bool { return c.member((owner+1)%3).put(m.Bytes()).status == http.StatusOK })
				b.StopTimer()
				worst = max(worst, time.Since(start))
				c.kill(owner)
				c.start(owner)
				b.StartTimer()
			}
			b.ReportMetric(worst.Seconds(), "worst-s")
		})
	}
}
