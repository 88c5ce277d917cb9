package handshake

import (
	"cmp"
	"encoding/json"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest"
)

type vector struct {
	Name, Message, Code string
	Receiver            struct {
		Expects, Initiator, Responder, Key string
		InitiatorNonce                     string `json:"initiator_nonce"`
		ResponderNonce                     string `json:"responder_nonce"`
		PinnedKey                          string `json:"pinned_key"`
	}
}

func loadVectors(t testing.TB) []vector {
	var file struct{ Vectors []vector }
	data, err := os.ReadFile("../../../testvectors/handshakes.json")
	if err = cmp.Or(err, json.Unmarshal(data, &file)); err != nil || len(file.Vectors) == 0 {
		t.Fatalf("%d vectors: %v", len(file.Vectors), err)
	}
	return file.Vectors
}

func (v vector) open(message []byte) (Message, error) {
	r := v.Receiver
	own, _ := edkey.ParsePublic(r.Key)
	pinned, _ := edkey.ParsePublic(r.PinnedKey)
	want := Expectation{
		Purpose:    Purpose("fednode/handshake/v1/" + r.Expects),
		Transcript: Transcript{r.Initiator, r.Responder, r.InitiatorNonce, r.ResponderNonce},
		Own:        own, Sender: pinned, Now: testdoc.Now,
	}
	if want.Purpose == Answer {
		want.ResponderNonce, want.Issued = "", func(t Transcript) bool { return t.ResponderNonce == r.ResponderNonce }
	}
	m, err := Open(message, want)
	if err == nil && m.Sender.Key != nil && pinned != nil {
		err = m.Sender.Continues("", pinned)
	}
	return m, err
}

func TestVectors(t *testing.T) {
	for _, v := range loadVectors(t) {
		if _, err := v.open([]byte(v.Message)); cmp.Or(string(refusal.Of(err)), "ok") != v.Code || (err == nil) != (v.Code == "ok") {
			t.Errorf("%s: got %v (%s), want %s", v.Name, err, refusal.Of(err), v.Code)
		}
	}
}

// The first vectors are one whole handshake, which this package must also write.
func TestSealWritesTheVectors(t *testing.T) {
	for i, v := range loadVectors(t)[:4] {
		m, err := v.open([]byte(v.Message))
		var sent struct{ Proof string }
		if err = cmp.Or(err, json.Unmarshal([]byte(v.Message), &sent)); err != nil {
			t.Fatal(err)
		}
		key := testdoc.NewKey([]string{"key 0", "key 1"}[i%2])
		self := Self{m.Sender.URL, m.Sender.manifest, key.Private, sent.Proof, m.Sender.VKey, m.Sender.WitnessVKey, testdoc.Now}
		if got, err := m.Seal(self); err != nil || string(got) != v.Message {
			t.Errorf("%s: got %s, %v", v.Name, got, err)
		}
	}
}

func TestAMessageWithTheLongestChainFits(t *testing.T) {
	links, keys := testdoc.Chain(testdoc.StigmemLink, 100)
	id := "https://" + strings.Repeat("long.", 40) + "example"
	own, err := manifest.Parse(testdoc.Manifest(id, keys[100], links...).JCS())
	if err != nil {
		t.Fatal(err)
	}
	data, err := Message{Purpose: Answer}.Seal(Self{URL: id, Manifest: own, Key: keys[100].Private, Proof: strings.Repeat("x", 4000)})
	if err != nil || len(data) > MaxSize/3 {
		t.Errorf("%d bytes, %v", len(data), err)
	}
}

func TestANonceIsGoodForOneHelloOneProcessAndOneMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := NewIssuer()
		issue := func() Transcript {
			tr := Transcript{Initiator: "urn:a", InitiatorNonce: NewNonce()}
			tr.ResponderNonce = issuer.Issue(tr)
			return tr
		}
		first, second := issue(), issue()
		if !issuer.Issued(first) || !issuer.Issued(second) || Serial(second) <= Serial(first) {
			t.Errorf("%+v and %+v are not two live nonces in order", first, second)
		}
		otherNode, otherHello := first, first
		otherNode.Initiator, otherHello.InitiatorNonce = "urn:b", second.InitiatorNonce
		if issuer.Issued(otherNode) || issuer.Issued(otherHello) || issuer.Issued(Transcript{}) || NewIssuer().Issued(first) {
			t.Error("a nonce passed where it was not issued")
		}
		time.Sleep(nonceLife)
		if issuer.Issued(first) {
			t.Error("a nonce outlived its life")
		}
	})
}

func FuzzOpen(f *testing.F) {
	vectors := loadVectors(f)[:4]
	for _, v := range vectors {
		f.Add([]byte(v.Message))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, v := range vectors[1:] {
			// Nothing can be changed in a signed message but its layout.
			if got, err := v.open(data); err == nil {
				want, _ := v.open([]byte(v.Message))
				if got.Transcript != want.Transcript || got.Status != want.Status || got.Sender.VKey != want.Sender.VKey {
					t.Errorf("accepted %s", data)
				}
			} else if refusal.Of(err) == "" {
				t.Errorf("%v has no code", err)
			}
		}
	})
}

func FuzzDeclaration(f *testing.F) {
	key := testdoc.NewKey("key 0")
	seed, _ := Declare("urn:büro:🔑", "https://a.example", key.Private, testdoc.Now)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		d, err := OpenDeclaration(data)
		if err == nil && (d.NodeID != "urn:büro:🔑" || d.URL != "https://a.example" || !d.Key.Equal(key.Public())) {
			t.Errorf("accepted %s", data)
		}
		if err != nil && string(data) == string(seed) {
			t.Error(err)
		}
	})
}
