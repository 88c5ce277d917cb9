package audit_test

import (
	"crypto/ed25519"
	"fmt"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/fednode/fednode/audit"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/manifest"
)

// verifyRate returns how many signatures all the cores check in a second.
func verifyRate(message []byte) float64 {
	const each = 50_000
	signature, start := ed25519.Sign(a.Private, message), time.Now()
	var cores sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		cores.Go(func() {
			for range each {
				if !ed25519.Verify(a.Public(), message, signature) {
					panic("the signature is refused")
				}
			}
		})
	}
	cores.Wait()
	return float64(each*runtime.GOMAXPROCS(0)) / time.Since(start).Seconds()
}

// BenchmarkAudit audits distinct manifests of three entities each, over HTTP
// from a node that shares the machine and then from its folder.
func BenchmarkAudit(b *testing.B) {
	const manifests, writers = 100_000, 2000
	n := testnode.Start(b)
	var publishing sync.WaitGroup
	for first := range writers {
		publishing.Go(func() {
			for i := first; i < manifests; i += writers {
				uri := fmt.Sprintf("https://%d.example", i)
				m := must(manifest.Parse(testdoc.Version(uri, testdoc.NewKey(uri), 0, uri, uri+"/a", uri+"/b").JCS()))
				must(n.Registry().Publish(b.Context(), m))
			}
		})
	}
	publishing.Wait()
	n.Size()

	measure := func(cfg audit.Config) func(*testing.B) {
		return func(b *testing.B) {
			message := testdoc.Manifest("https://0.example", a).JCS()
			verified := verifyRate(message)
			for b.Loop() {
				cfg.VKey, cfg.StateFile = n.Info().VKey, filepath.Join(b.TempDir(), "state")
				if r := must(audit.Run(b.Context(), cfg)); r.Findings != nil || r.Manifests != manifests+1 {
					b.Fatalf("got %+v", r)
				}
			}
			audited := float64(b.N*manifests) / b.Elapsed().Seconds()
			verified = (verified + verifyRate(message)) / 2
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(verified, "verified/s")
			b.ReportMetric(audited, "audited/s")
			b.ReportMetric(audited/verified, "audited/verified")
		}
	}
	b.Run("http", measure(audit.Config{URL: n.URL}))
	must(0, n.Stop())
	b.Run("folder", measure(audit.Config{Dir: n.Dir}))
}
