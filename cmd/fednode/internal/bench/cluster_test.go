//go:build cluster

package bench

import (
	"testing"
	"time"

	"github.com/fednode/fednode/cmd/fednode/internal/child"
	"github.com/fednode/fednode/internal/testcluster"
	"github.com/fednode/fednode/internal/wire"
)

// BenchmarkClusterRate has an embedded node and a cluster of three take turns at each load.
func BenchmarkClusterRate(b *testing.B) {
	const perRound = 40_000
	ctx, cfg := b.Context(), Config{Program: "../../../../bin/fednode", Connections: 4096, Round: 2 * time.Second}
	check := func(err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	embedded, cluster := &subject{cfg: cfg, dir: b.TempDir()}, &subject{cfg: cfg, dir: b.TempDir()}
	check(embedded.start(ctx))
	defer func() { check(embedded.stop()) }()
	dsn := testcluster.StartDatabase(b).New()
	bucket, _ := testcluster.StartS3(b).New()
	for range 3 {
		process, err := child.StartNode(ctx, cfg.Program, cluster.dir, "--mysql", dsn, "--s3", bucket)
		check(err)
		defer func() { check(process.Stop()) }()
		cluster.add(process)
	}
	samples := map[string][2][]float64{}
	compare := func(unit string, measure func(*subject) (float64, error)) {
		both := samples[unit]
		for i, s := range []*subject{cluster, embedded} {
			value, err := measure(s)
			check(err)
			both[i] = append(both[i], value)
		}
		samples[unit] = both
	}
	for b.Loop() {
		compare("publishes/s", func(s *subject) (float64, error) { return s.publish(ctx, perRound) })
		time.Sleep(3 * time.Second) // for the last root
		compare("resolves/s", func(s *subject) (float64, error) { return s.reading(ctx, s.addresses, wire.PathManifest)() })
		compare("ms/lone-publish", func(s *subject) (float64, error) {
			rate, err := s.publish(ctx, 1)
			return 1000 / rate, err
		})
	}
	for unit, both := range samples {
		b.Logf("%s: cluster %.0f, embedded %.0f, ratio %.2f", unit, median(both[0]), median(both[1]), median(both[0])/median(both[1]))
	}
}
