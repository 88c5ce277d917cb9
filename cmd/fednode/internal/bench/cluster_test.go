//go:build cluster

package bench

import (
	"io/fs"
	"path"
	"path/filepath"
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
	db := testcluster.StartDatabase(b)
	dsn := db.New()
	bucket, tiles := testcluster.StartS3(b).New()
	join := func() {
		process, err := child.StartNode(ctx, cfg.Program, cluster.dir, "--mysql", dsn, "--s3", bucket)
		check(err)
		b.Cleanup(func() { _ = process.Stop() }) // the end of the context has killed it
		cluster.add(process)
	}
	for range 3 {
		join()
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
	start, each := time.Now(), float64(cluster.published)
	join()
	b.Logf("with %.0f manifests, a process starts in %.1f s; each takes %.0f bytes of the database and %.0f of the bucket",
		each, time.Since(start).Seconds(), bytesIn(filepath.Join(db.Dir, path.Base(dsn)))/each, bytesIn(tiles)/each)
}

func bytesIn(dir string) (total float64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			total += float64(info.Size())
		}
		return nil
	})
	return total
}
