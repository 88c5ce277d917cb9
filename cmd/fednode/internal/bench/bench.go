// Package bench benchmarks a real node. It compares each measurement with a baseline from the same
// run, so that the ratios are comparable between machines.
package bench

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fednode/fednode/cmd/fednode/internal/child"
	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/internal/wire"
)

const (
	// The two sides of a comparison alternate in rounds, because the speed of a shared machine
	// drifts.
	readRounds, publishRounds = 24, 5
	// verifyRounds rounds of Ed25519 verification follow each tenth of the publishes.
	verifyRounds = 6
	// lonePublishes single publishes are timed, idleSpell apart. In that time the node logs the
	// root of its lookup tree and goes idle.
	lonePublishes = 15
	idleSpell     = 300 * time.Millisecond
)

// Config describes a run. Every field is required.
type Config struct {
	// Dir is an empty folder on the disk that is to be measured.
	Dir string
	// Program is the path of the fednode binary. Each server runs in its own process, so that the
	// load generator's garbage does not count against the server.
	Program string
	// Authorities is how many manifests are published, a tenth at a time, over Connections
	// concurrent connections.
	Authorities, Connections int
	// Round is the duration of each timed round of reads.
	Round time.Duration
	// Progress is called with a description of each stage.
	Progress func(format string, args ...any)
}

// A Result is one measurement. Value is Measured divided by the baseline Limit, or just Measured if
// Limit is zero.
type Result struct {
	Name     string  `json:"name"`
	Value    float64 `json:"value"`
	Measured float64 `json:"measured"`
	Limit    float64 `json:"limit,omitzero"`
	Unit     string  `json:"unit"`
	// Must is the minimum acceptable Value. If Aim is below Must, lower is better, and Must is the
	// maximum.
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

var reads = []read{
	{"resolves", wire.PathManifest, 0.6, 0.9},
	{"proofs", wire.PathProof, 0.25, 0.5},
	{"lookups", wire.PathLookup, 0.25, 0.5},
}

type run struct {
	Config
	// small stays at a tenth of the size of large, until the two are compared.
	small, large *subject
	results      []Result
}

func (r *run) ratio(name string, measured, limit float64, unit string, must, aim float64) {
	r.results = append(r.results, Result{name, measured / limit, measured, limit, unit, must, aim})
}

// Run runs the benchmark. After an error it still returns the results so far.
func Run(ctx context.Context, cfg Config) (_ []Result, err error) {
	r := &run{
		Config: cfg,
		small:  &subject{cfg: cfg, dir: filepath.Join(cfg.Dir, "small")},
		large:  &subject{cfg: cfg, dir: filepath.Join(cfg.Dir, "large")},
	}
	for _, stage := range []func(context.Context) error{
		r.small.start, r.measureLone, r.measureReads, r.large.start, r.measurePublishes, r.measureHeap, r.measureScale, r.measureStart,
	} {
		if err == nil {
			err = stage(ctx)
		}
	}
	return r.results, errors.Join(err, r.small.stop(), r.large.stop())
}

// inTurns calls first and second alternately, and returns their results from each round.
func inTurns(rounds int, first, second func() (float64, error)) (firsts, seconds []float64, err error) {
	firsts, seconds = make([]float64, rounds), make([]float64, rounds)
	for i := 0; i < rounds && err == nil; i++ {
		if firsts[i], err = first(); err == nil {
			seconds[i], err = second()
		}
	}
	return firsts, seconds, err
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func (r *run) measureLone(ctx context.Context) error {
	r.Progress("publishing one at a time")
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	appendBare, err := bareLog(ctx, filepath.Join(r.Dir, "tessera"))
	if err != nil {
		return err
	}
	timed := func(write func() error) func() (float64, error) {
		return func() (float64, error) {
			clock.Sleep(ctx, idleSpell/2)
			start := time.Now()
			err := write()
			return time.Since(start).Seconds() * 1000, err
		}
	}
	s, docs := r.small, documents(0, min(lonePublishes, r.Authorities/20))
	_, err = drive(ctx, s.addresses, 1, func(c *conn) (bool, error) {
		bare, node, err := inTurns(len(docs), timed(appendBare), timed(func() error {
			_, err := c.put(wire.PathPublish, s.token, docs[s.published])
			s.published++
			return err
		}))
		if err == nil {
			r.ratio("a lone publish, over Tessera alone", median(node), median(bare), " ms", 3, 1.5)
		}
		return false, err
	})
	return err
}

func (r *run) measureReads(ctx context.Context) (err error) {
	r.Progress("publishing a tenth, and reading")
	s := r.small
	if _, err := s.publish(ctx, r.Authorities/10-s.published); err != nil {
		return err
	}
	for _, read := range reads {
		body, err := s.fetch(ctx, s.path(nil, read.path))
		if err == nil {
			err = os.WriteFile(filepath.Join(r.Dir, read.name), body, 0o600)
		}
		if err != nil {
			return err
		}
	}
	bare, err := child.Start(ctx, r.Program, "bare", r.Dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, bare.Stop()) }()
	for _, read := range reads {
		ours, theirs, err := inTurns(readRounds, s.reading(ctx, s.addresses, read.path),
			s.reading(ctx, []string{bare.Address()}, "/"+read.name+"/"))
		if err != nil {
			return err
		}
		r.ratio(read.name+", over a bare handler", median(ours), median(theirs), "/s", read.must, read.aim)
	}
	return nil
}

func (r *run) measurePublishes(ctx context.Context) error {
	s, tenths := r.large, 0
	published, verified, err := inTurns(10, func() (float64, error) {
		tenths++
		return s.publish(ctx, r.Authorities*tenths/10-s.published)
	}, func() (float64, error) {
		r.Progress("published %d to a second node", s.published)
		return verifyRate(verifyRounds * r.Round), nil
	})
	if err == nil {
		r.ratio("publishes, over Ed25519 verifications", median(published), median(verified), "/s", 0.15, 0.5)
	}
	return err
}

func (r *run) measureHeap(ctx context.Context) error {
	s := r.large
	// Request a list, and proofs from all over the log, to fill the caches that the node builds on
	// demand.
	_, listErr := s.fetch(ctx, []byte(wire.PathManifests))
	proofs := s.reading(ctx, s.addresses, wire.PathProof)
	_, _, proofErr := inTurns(readRounds/4, proofs, proofs)
	heap, err := s.Heap()
	if err = errors.Join(listErr, proofErr, err); err == nil {
		r.results = append(r.results, Result{"heap at full size", heap / (1 << 20), heap / (1 << 20), 0, " MiB", 1536, 512})
	}
	return err
}

func (r *run) measureScale(ctx context.Context) error {
	r.Progress("comparing the two")
	small, large := r.small, r.large
	larges, smalls, err := inTurns(readRounds, large.reading(ctx, large.addresses, wire.PathManifest),
		small.reading(ctx, small.addresses, wire.PathManifest))
	if err != nil {
		return err
	}
	r.ratio("resolves at full size, over a tenth", median(larges), median(smalls), "/s", 0.7, 0.9)

	// Use the total time, because a median would hide the rare garbage collections of the large
	// heap.
	count, largeBefore, smallBefore := r.Authorities/10/publishRounds, large.took, small.took
	publishing := func(s *subject) func() (float64, error) {
		return func() (float64, error) { return s.publish(ctx, count) }
	}
	if _, _, err := inTurns(publishRounds, publishing(large), publishing(small)); err != nil {
		return err
	}
	each := float64(count * publishRounds)
	r.ratio("publishes at full size, over a tenth", each/(large.took-largeBefore), each/(small.took-smallBefore), "/s", 0.7, 0.9)
	return nil
}

func (r *run) measureStart(ctx context.Context) error {
	r.Progress("restarting")
	s := r.large
	if err := s.stop(); err != nil {
		return err
	}
	start := time.Now()
	if err := s.start(ctx); err != nil {
		return err
	}
	_, err := s.fetch(ctx, s.path(nil, wire.PathLookup))
	if err == nil {
		r.ratio("start, over the time to publish", time.Since(start).Seconds(), s.took, " s", 0.05, 0.01)
	}
	return err
}
