package client_test

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/transparency-dev/formats/log"
	formats "github.com/transparency-dev/formats/proof"
	"github.com/transparency-dev/merkle/rfc6962"
	"github.com/transparency-dev/merkle/testonly"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/api/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/wire"
)

// lawlessNode logs docs, with good proofs, whatever the rules say, and serves
// them as any entity's history. A nil doc is an event of an unknown type.
func lawlessNode(t *testing.T, docs []testdoc.Doc) *client.Client {
	const origin = "lawless.example/log"
	skey, vkey, _ := note.GenerateKey(rand.Reader, origin)
	tree := testonly.New(rfc6962.DefaultHasher)
	var history wire.History
	for _, doc := range docs {
		leaf := testdoc.Doc{"v": 1, "type": "future", "time": testdoc.At(0)}
		if doc != nil {
			leaf = leaf.With("type", "manifest.published").With("subject", doc["entity_uri"]).With("sha256", doc.Hash())
		}
		history.Events = append(history.Events, wire.Event{Index: tree.Size(), Leaf: leaf.JCS(), Document: doc.JCS()})
		tree.AppendData(leaf.JCS())
	}
	body := log.Checkpoint{Origin: origin, Size: tree.Size(), Hash: tree.Hash()}.Marshal()
	checkpoint := must(note.Sign(&note.Note{Text: string(body)}, must(note.NewSigner(skey))))
	for i, e := range history.Events {
		p := formats.TLogProof{Index: e.Index, ExtraData: e.Leaf, Checkpoint: checkpoint}
		for _, hash := range must(tree.InclusionProof(e.Index, tree.Size())) {
			p.Hashes = append(p.Hashes, [32]byte(hash))
		}
		history.Events[i].Proof = string(p.Marshal())
	}
	mux := http.NewServeMux()
	for path, reply := range map[string][]byte{
		wire.PathNode:       must(json.Marshal(wire.Node{Log: wire.Log{VKey: vkey}})),
		wire.PathCheckpoint: checkpoint,
		wire.PathHistory:    must(json.Marshal(history)),
	} {
		mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) { w.Write(reply) })
	}
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return must(client.New(client.Config{URL: server.URL}))
}

func TestHistoryReplaysTheRules(t *testing.T) {
	holds, drops := testdoc.Version("urn:a", a, 0, "urn:x"), testdoc.Version("urn:a", a, 1)
	usurps := testdoc.Version("urn:a", b, 2, "urn:x")
	rotates := testdoc.Draft("urn:a", b, testdoc.Link(a, b, 0)).With("entities", []string{"urn:x"}).Signed(b)
	for name, tc := range map[string]struct {
		docs     []testdoc.Doc
		want     error
		unlinked string
	}{
		"a rotation while away":            {docs: []testdoc.Doc{holds, drops, rotates}, unlinked: "[]"},
		"an unknown event":                 {docs: []testdoc.Doc{holds, nil, rotates}, unlinked: "[]"},
		"a new key after a drop":           {docs: []testdoc.Doc{holds, drops, usurps}, unlinked: "[2]"},
		"a new key after an unknown event": {docs: []testdoc.Doc{holds, nil, usurps}, unlinked: "[2]"},
		"a new key with no excuse":         {docs: []testdoc.Doc{holds, usurps}, want: refusal.RotationRequired},
		"an excuse that was used up":       {docs: []testdoc.Doc{nil, holds, usurps}, want: refusal.RotationRequired},
		"a drop undone by a replay":        {docs: []testdoc.Doc{holds, drops, holds}, want: refusal.StaleManifest},
		"a manifest logged twice":          {docs: []testdoc.Doc{holds, holds}, want: refusal.BadReply},
		"a forged manifest":                {docs: []testdoc.Doc{holds.With("x", 1)}, want: refusal.SignatureInvalid},
	} {
		steps, err := lawlessNode(t, tc.docs).History(t.Context(), "urn:x")
		var unlinked []uint64
		for _, s := range steps {
			if s.Unlinked != nil {
				unlinked = append(unlinked, s.Inclusion.Index)
			}
		}
		if !errors.Is(err, tc.want) || err == nil && fmt.Sprint(unlinked) != tc.unlinked {
			t.Errorf("%s: got %v with unlinked entries %v; want %v, %s", name, err, unlinked, tc.want, tc.unlinked)
		}
	}
}
