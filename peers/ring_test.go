package peers_test

import (
	"fmt"
	"testing"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testwait"
	"github.com/fednode/fednode/tlog/entry"
)

// A ring has a wire for each direction of each link, so that any can be cut.
type ring struct {
	nodes []*site
	links [][2]*wire // links[i] joins node i and the next
}

func newRing(t *testing.T, size int) *ring {
	r := &ring{links: make([][2]*wire, size)}
	for range size {
		r.nodes = append(r.nodes, start(t))
	}
	for i, a := range r.nodes {
		b := r.nodes[(i+1)%size]
		for way, pair := range [][2]*site{{a, b}, {b, a}} {
			r.links[i][way] = pair[1].newWire()
			must(pair[0].admin().AddPeer(t.Context(), client.PeerRequest{
				URL: r.links[i][way].url, Fingerprint: pair[1].fingerprint(), Allow: []string{"*"},
			}))
		}
	}
	return r
}

func (r *ring) setCut(cut bool, links ...int) {
	for _, i := range links {
		r.links[i][0].cut.Store(cut)
		r.links[i][1].cut.Store(cut)
	}
}

func TestARingConvergesAndFallsSilent(t *testing.T) {
	t.Parallel()
	r := newRing(t, 5)
	n := r.nodes
	links, keys := testdoc.Chain(testdoc.Link, 3)
	// Each version keeps only its last link, so none can be skipped on the way.
	version := func(i int) testdoc.Doc { return testdoc.Manifest("urn:roaming", keys[i], links[max(i-1, 0):i]...) }
	var docs []testdoc.Doc
	publishEverywhere := func(round string) {
		for i, s := range n {
			docs = append(docs, testdoc.Manifest(fmt.Sprintf("urn:%s:%d", round, i), k0))
			s.Publish(docs[len(docs)-1])
		}
	}

	n[0].Publish(version(0))
	publishEverywhere("whole")
	n[2].awaitManifest(version(0))

	// Nodes 0 and 1 are parted from 2, 3 and 4.
	r.setCut(true, 1, 4)
	n[2].Publish(version(1))
	publishEverywhere("parted")
	n[3].restart()
	n[4].awaitManifest(version(1))
	n[4].Publish(version(2))
	n[1].awaitManifest(docs[5])
	if got := n[0].serves("urn:parted:4"); got != "not_found" {
		t.Errorf("across the cut: %s", got)
	}

	// The ring is whole again but for node 3, and node 1 has a new key.
	n[2].awaitManifest(version(2))
	n[3].halt()
	must(n[1].Rotate(t.Context()))
	r.setCut(false, 1, 4)
	n[1].restart()
	n[0].awaitManifest(version(2))
	n[0].Publish(version(3))
	n[3].resume()
	publishEverywhere("healed")

	var wires []*wire
	for i, s := range n {
		for _, doc := range append(docs, version(3)) {
			s.awaitManifest(doc)
		}
		testwait.Eventually(t, "both neighbours are read to the end and have cosigned", func() bool {
			for _, neighbour := range []*site{n[(i+1)%5], n[(i+4)%5]} {
				if p := s.peer(neighbour); p.LogSize != neighbour.Size() || p.Behind != 0 || p.Cosigned != s.Size() {
					return false
				}
			}
			return true
		})
		wires = append(wires, r.links[i][:]...)
	}
	awaitSilence(t, wires...)

	// Every node has each manifest once: those above, and the nodes' own six.
	for i, s := range n {
		manifests, want := len(s.entries(entry.ManifestPublished)), len(docs)+4+6
		if manifests != want || s.Events() != want+2 || len(s.conflicts()) != 0 {
			t.Errorf("node %d has %d manifests in %d entries, want %d; conflicts: %+v", i, manifests, s.Size(), want, s.conflicts())
		}
		s.audit(n[(i+1)%5].Info().WitnessVKey)
	}
}
