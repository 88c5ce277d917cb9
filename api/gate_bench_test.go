package api_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/fednode/fednode/api"
	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
)

// BenchmarkGateDecision decides in this process, each time on a new passport whose
// issuer is in a node's registry, and then verifies one bare signature.
func BenchmarkGateDecision(b *testing.B) {
	n := testnode.Start(b)
	n.Publish(testdoc.Manifest(acme, key))
	for _, name := range []string{"L1", "L1-indented", "L2", "L3", "L3-indented"} {
		b.Run(name, func(b *testing.B) {
			cfg := gateOptions(name[:2], "").Limits.Gate
			cfg.Registry, cfg.Now = api.Issuers(n.Node), n.Now
			g := must(gate.New(cfg))
			var deciding, verifying time.Duration
			for i := 0; b.Loop(); i++ {
				a := passportOf(n, fmt.Sprint("pass_", i), acme, key, 0)
				if name[:2] != "L3" {
					a.Key = nil
				}
				request, signature := callOf(a, "db:read"), ed25519.Sign(key.Private, a.Credential)
				if len(name) > 2 {
					request = must(json.MarshalIndent(json.RawMessage(request), "", "  "))
				}
				start := time.Now()
				d, err := g.Authorize(b.Context(), request)
				middle := time.Now()
				if !ed25519.Verify(key.Public(), a.Credential, signature) || !d.Allowed() {
					b.Fatal(d, err)
				}
				deciding, verifying = deciding+middle.Sub(start), verifying+time.Since(middle)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(deciding)/float64(verifying), "verifications/op")
		})
	}
}

// BenchmarkGateOverHTTP has an L1 and an L2 node take turns at the same requests.
func BenchmarkGateOverHTTP(b *testing.B) {
	const connections, turn = 256, 256 * 80
	nodes := []*testnode.Node{testnode.StartWith(b, gateOptions("L1", "")), testnode.StartWith(b, gateOptions("L2", ""))}
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: connections, MaxConnsPerHost: connections}}
	defer client.CloseIdleConnections()
	for _, n := range nodes {
		n.Publish(testdoc.Manifest(acme, key))
	}
	var took [2]time.Duration
	for b.Loop() {
		requests := make([][]byte, turn)
		for i := range requests {
			a := passportOf(nodes[0], "", acme, key, 0)
			a.Key = nil
			requests[i] = callOf(a, "db:read")
		}
		for which, n := range nodes {
			var drivers sync.WaitGroup
			site, start := fetch.Site{URL: n.URL, Client: client, Timeout: time.Minute}, time.Now()
			for first := range connections {
				drivers.Go(func() {
					for i := first; i < turn; i += connections {
						reply := must(site.Do(b.Context(), fetch.Request{Method: http.MethodPost, Path: "/authorize", Body: requests[i]}))
						if !bytes.Contains(reply, []byte(`"decision":"allow"`)) {
							b.Errorf("got %s", reply)
						}
					}
				})
			}
			drivers.Wait()
			took[which] += time.Since(start)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(b.N*turn)/took[0].Seconds(), "L1/s")
	b.ReportMetric(float64(b.N*turn)/took[1].Seconds(), "L2/s")
	b.ReportMetric(took[0].Seconds()/took[1].Seconds(), "L2/L1")
}
