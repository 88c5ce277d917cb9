// Package bench measures a real node against the limits of its machine, each
// in the same run, so that the ratios mean the same on any other.
package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/fednode/fednode/cmd/fednode/internal/child"
	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/proof"
)

const (
	readers = 32
	// rounds of each read alternate with those of its limit, as machines drift.
	rounds = 24
	// verifyRounds of Ed25519 come before the publishes, and as many after.
	verifyRounds = 12
	// lonePublishes come idleSpell apart, in which a log takes a root and goes idle.
	lonePublishes = 15
	idleSpell     = 300 * time.Millisecond
	// One reply in checkEvery has its proof verified.
	checkEvery = 1000
)

// Config describes a run. All of it is required.
type Config struct {
	// Dir is an empty folder on the disk that is to be measured.
	Dir string
	// Program is fednode. Each server has a process of its own, so that the load's
	// garbage is not the server's.
	Program string
	// Authorities is how many are published, a tenth at a time, over Connections.
	Authorities, Connections int
	// Round is the length of each timed stretch of reads.
	Round time.Duration
	// Progress is told what is being done.
	Progress func(format string, args ...any)
}

// A Result is one measure. Value is Measured over Limit, unless Limit is zero.
type Result struct {
	Name     string  `json:"name"`
	Value    float64 `json:"value"`
	Measured float64 `json:"measured"`
	Limit    float64 `json:"limit,omitzero"`
	Unit     string  `json:"unit"`
	// Must is the least that Value may be, or the most if Aim is below it.
	Must float64 `json:"must"`
	Aim  float64 `json:"aim"`
}

// Reaches reports whether the value is as good as target.
func (r Result) Reaches(target float64) bool {
	if r.Aim < r.Must {
		return r.Value <= target
	}
	return r.Value >= target
}

type read struct {
	name, path string
	must, aim  float64
}

var reads = []read{{"resolves", wire.PathManifest, 0.6, 0.9}, {"proofs", wire.PathProof, 0.25, 0.5}, {"lookups", wire.PathLookup, 0.25, 0.5}}

type run struct {
	Config
	node  *child.Server
	token string
	// published is how many authorities the node has, and took how long that was.
	published int
	took      float64
	results   []Result
}

func (r *run) ratio(name string, measured, limit float64, unit string, must, aim float64) {
	r.results = append(r.results, Result{name, measured / limit, measured, limit, unit, must, aim})
}

// Run returns the results that it has got, with any error.
func Run(ctx context.Context, cfg Config) (_ []Result, err error) {
	r := &run{Config: cfg}
	if err := r.start(ctx); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, r.node.Stop()) }()
	err = r.measure(ctx)
	return r.results, err
}

func (r *run) start(ctx context.Context) error {
	dir := datadir.Dir(filepath.Join(r.Dir, "node"))
	node, err := child.StartNode(ctx, r.Program, string(dir))
	if err != nil {
		return err
	}
	r.node = node
	token, _ := os.ReadFile(dir.AdminToken()) // without it, the first write says why
	r.token = strings.TrimSpace(string(token))
	return nil
}

func (r *run) measure(ctx context.Context) error {
	if err := r.measureLone(ctx); err != nil {
		return err
	}
	docs := documents(r.published, r.Authorities/10)
	verified := verifyRate(verifyRounds * r.Round)
	small, err := r.publish(ctx, docs)
	if err != nil {
		return err
	}
	r.ratio("publishes, over Ed25519 verifications", small, (verified+verifyRate(verifyRounds*r.Round))/2, "/s", 0.15, 0.5)
	resolved, err := r.measureReads(ctx, reads)
	if err != nil {
		return err
	}
	large := 0.0
	for tenth := 2; tenth <= 10; tenth++ {
		if large, err = r.publish(ctx, documents(r.published, r.Authorities*tenth/10)); err != nil {
			return err
		}
	}
	r.ratio("publishes at full size, over a tenth", large, small, "/s", 0.7, 0.9)
	return r.measureLarge(ctx, resolved)
}

func (r *run) measureLarge(ctx context.Context, resolvedSmall float64) error {
	kept := len(r.results)
	resolved, err := r.measureReads(ctx, reads[:1])
	if err != nil {
		return err
	}
	r.results = r.results[:kept]
	r.ratio("resolves at full size, over a tenth", resolved, resolvedSmall, "/s", 0.7, 0.9)

	// A list and proofs from all over the log fill what the node keeps on demand.
	if _, err := r.fetch(ctx, wire.PathManifests); err != nil {
		return err
	}
	if _, err := r.read(ctx, r.node, wire.PathProof); err != nil {
		return err
	}
	heap, err := r.node.Heap()
	if err != nil {
		return err
	}
	r.results = append(r.results, Result{"heap at full size", heap / (1 << 20), heap / (1 << 20), 0, " MiB", 1536, 512})

	r.Progress("restarting")
	if err := r.node.Stop(); err != nil {
		return err
	}
	start := time.Now()
	if err := r.start(ctx); err != nil {
		return err
	}
	if _, err := r.fetch(ctx, string(r.path(nil, wire.PathLookup))); err != nil {
		return err
	}
	r.ratio("start, over the time to publish", time.Since(start).Seconds(), r.took, " s", 0.05, 0.01)
	return nil
}

func (r *run) measureLone(ctx context.Context) error {
	r.Progress("publishing one at a time")
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	appendBare, err := bareLog(ctx, filepath.Join(r.Dir, "tessera"))
	if err != nil {
		return err
	}
	var node, bare []float64
	timed := func(times *[]float64, write func() error) error {
		clock.Sleep(ctx, idleSpell/2)
		start := time.Now()
		err := write()
		*times = append(*times, time.Since(start).Seconds()*1000)
		return err
	}
	docs := documents(0, min(lonePublishes, r.Authorities/20))
	_, err = drive(ctx, r.node.Address(), 1, func(c *conn) (bool, error) {
		err := errors.Join(timed(&bare, appendBare), timed(&node, func() error {
			_, err := c.put(wire.PathPublish, r.token, docs[r.published])
			return err
		}))
		r.published++
		return r.published < len(docs), err
	})
	if err == nil {
		r.ratio("a lone publish, over Tessera alone", median(node), median(bare), " ms", 3, 1.5)
	}
	return err
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// publish returns the rate at which the node took docs.
func (r *run) publish(ctx context.Context, docs [][]byte) (float64, error) {
	verifier, err := proof.NewVerifier(r.node.VKey)
	if err != nil {
		return 0, err
	}
	var next atomic.Int64
	rate, err := drive(ctx, r.node.Address(), min(r.Connections, len(docs)), func(c *conn) (bool, error) {
		i := int(next.Add(1)) - 1
		if i >= len(docs) {
			return false, nil
		}
		reply, err := c.put(wire.PathPublish, r.token, docs[i])
		if err == nil && i%checkEvery == 0 {
			err = checkProof(verifier, docs[i], reply)
		}
		return true, err
	})
	if err != nil {
		return 0, err
	}
	r.published, r.took = r.published+len(docs), r.took+float64(len(docs))/rate
	r.Progress("published %d, at %.0f a second", r.published, rate)
	return rate, nil
}

func checkProof(verifier *proof.Verifier, doc, body []byte) error {
	var reply wire.Published
	m, err := manifest.Parse(doc)
	if err = errors.Join(err, ijson.Unmarshal(body, &reply)); err == nil {
		_, err = verifier.Manifest([]byte(reply.Proof), m)
	}
	return err
}

// measureReads returns the rate of the first of them.
func (r *run) measureReads(ctx context.Context, chosen []read) (first float64, err error) {
	r.Progress("reading")
	for _, read := range reads {
		body, err := r.fetch(ctx, string(r.path(nil, read.path)))
		if err == nil {
			err = os.WriteFile(filepath.Join(r.Dir, read.name), body, 0o600)
		}
		if err != nil {
			return 0, err
		}
	}
	bare, err := child.Start(ctx, r.Program, "bare", r.Dir)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, bare.Stop()) }()
	for _, read := range slices.Backward(chosen) {
		var ours, theirs [rounds]float64
		for i := range rounds {
			if ours[i], err = r.read(ctx, r.node, read.path); err != nil {
				return 0, err
			}
			if theirs[i], err = r.read(ctx, bare, "/"+read.name+"/"); err != nil {
				return 0, err
			}
		}
		first = median(ours[:])
		r.ratio(read.name+", over a bare handler", first, median(theirs[:]), "/s", read.must, read.aim)
	}
	return first, nil
}

// path appends a route and any one of the published entities.
func (r *run) path(b []byte, route string) []byte {
	b = appendHost(append(append(b, route...), "https:%2F%2F"...), rand.IntN(r.published))
	return append(b, []string{"", "%2Fa", "%2Fb"}[rand.IntN(3)]...)
}

func (r *run) read(ctx context.Context, server *child.Server, route string) (float64, error) {
	var over atomic.Bool
	defer time.AfterFunc(r.Round, func() { over.Store(true) }).Stop()
	return drive(ctx, server.Address(), readers, func(c *conn) (bool, error) {
		if over.Load() && c.request != nil {
			return false, nil
		}
		var room [128]byte
		_, err := c.get(r.path(room[:0], route))
		return true, err
	})
}

func (r *run) fetch(ctx context.Context, path string) (body []byte, err error) {
	_, err = drive(ctx, r.node.Address(), 1, func(c *conn) (_ bool, err error) {
		if body, err = c.get([]byte(path)); err != nil {
			err = fmt.Errorf("%s: %w", path, err)
		}
		return false, err
	})
	return body, err
}
