package evidence_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	formats "github.com/transparency-dev/formats/proof"
	"github.com/transparency-dev/merkle/rfc6962"
	"github.com/transparency-dev/merkle/testonly"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/peers/evidence"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var (
	logKey, k0, k1, k2 = testdoc.NewKey("log"), testdoc.NewKey("0"), testdoc.NewKey("1"), testdoc.NewKey("2")
	vkey               = must(note.NewEd25519VerifierKey("log.example/log", logKey.Public()))
)

type signer struct{ note.Verifier }

func (signer) Sign(text []byte) ([]byte, error) { return ed25519.Sign(logKey.Private, text), nil }

type log struct{ *testonly.Tree }

// logOf has a leaf for each word.
func logOf(leaves ...string) log {
	l := log{testonly.New(rfc6962.DefaultHasher)}
	for _, leaf := range leaves {
		l.AppendData([]byte(leaf))
	}
	return l
}

func (l log) checkpoint() string {
	text := fmt.Sprintf("log.example/log\n%d\n%s\n", l.Size(), base64.StdEncoding.EncodeToString(l.Hash()))
	return string(must(note.Sign(&note.Note{Text: text}, signer{must(note.NewVerifier(vkey))})))
}

// fork sets two logs against each other, with a leaf for each letter.
func fork(smaller, larger string) evidence.Evidence {
	a, b := logOf(strings.Split(smaller, "")...), logOf(strings.Split(larger, "")...)
	e := evidence.Evidence{Kind: evidence.Fork, VKey: vkey, Checkpoints: []string{a.checkpoint(), b.checkpoint()}}
	if a.Size() < b.Size() {
		for _, hash := range append([][]byte{b.LeafHash(a.Size() - 1)}, must(b.InclusionProof(a.Size()-1, b.Size()))...) {
			e.Path = append(e.Path, [sha256.Size]byte(hash))
		}
	}
	return e
}

func refusal(doc testdoc.Doc) evidence.Evidence {
	leaf := testdoc.Doc{"v": 1, "type": "manifest.published", "time": testdoc.At(0), "subject": "urn:a", "sha256": doc.Hash()}.JCS()
	proof := formats.TLogProof{ExtraData: leaf, Checkpoint: []byte(logOf(string(leaf)).checkpoint())}
	return evidence.Evidence{Kind: evidence.Refusal, VKey: vkey, Document: string(doc.JCS()), Proof: string(proof.Marshal())}
}

func equivocation(doc, rival testdoc.Doc, signer testdoc.Key) evidence.Evidence {
	e := refusal(doc)
	e.Kind, e.Rival, e.Signer = evidence.Equivocation, string(rival.JCS()), signer.Text()
	return e
}

func with(e evidence.Evidence, change func(*evidence.Evidence)) evidence.Evidence {
	e.Path, e.Checkpoints = slices.Clone(e.Path), slices.Clone(e.Checkpoints)
	change(&e)
	return e
}

func TestVerify(t *testing.T) {
	first := testdoc.Manifest("urn:a", k0)
	toOne := testdoc.Manifest("urn:a", k1, testdoc.Link(k0, k1, 0))
	toTwo := testdoc.Manifest("urn:a", k2, testdoc.Link(k0, k2, 0))
	for name, tc := range map[string]struct {
		evidence.Evidence
		valid bool
		says  string
	}{
		"two roots for one size":  {fork("abc", "abx"), true, "two histories"},
		"a changed past":          {fork("abc", "xbcde"), true, "first 3 entries"},
		"a changed complete tree": {fork("abcd", "abxde"), true, "first 4 entries"},
		"one checkpoint twice":    {fork("abc", "abc"), false, "the two agree"},
		"a log that only grew":    {fork("abc", "abcde"), false, "the two agree"},
		"no path":                 {with(fork("abc", "xbcde"), func(e *evidence.Evidence) { e.Path = nil }), false, "path"},
		"the larger first":        {with(fork("abc", "xbcde"), func(e *evidence.Evidence) { slices.Reverse(e.Checkpoints) }), false, "path"},
		"one checkpoint":          {with(fork("a", "b"), func(e *evidence.Evidence) { e.Checkpoints = e.Checkpoints[:1] }), false, "want two"},
		"a changed checkpoint": {with(fork("a", "ab"), func(e *evidence.Evidence) {
			e.Checkpoints[1] = strings.Replace(e.Checkpoints[1], "\n2\n", "\n1\n", 1)
		}), false, "checkpoints[1]"},
		"checkpoints with no proof": {with(fork("abc", "xbcde"), func(e *evidence.Evidence) {
			e.Kind = evidence.Unreconciled
		}), false, "nothing here shows"},
		"an unknown kind": {with(fork("a", "b"), func(e *evidence.Evidence) { e.Kind = "rumour" }), false, "kind"},

		"a valid manifest":  {refusal(first), true, "that anyone did wrong"},
		"a forged manifest": {refusal(first.Signed(k1)), true, "not a valid manifest"},
		"another's subject": {refusal(testdoc.Manifest("urn:b", k0)), true, "subject or hash"},
		"another document": {with(refusal(first), func(e *evidence.Evidence) {
			e.Document = string(first.Signed(k1).JCS())
		}), false, "document"},

		"a refusal with no log": {with(refusal(first), func(e *evidence.Evidence) { e.VKey, e.Proof = "", "" }), false, "who offered it"},
		"successors with no log": {with(equivocation(toOne, toTwo, k0), func(e *evidence.Evidence) {
			e.VKey, e.Proof = "", ""
		}), true, "that any node has accepted"},
		"two successors":             {equivocation(toOne, toTwo, k0), true, "handed over both"},
		"two of one date":            {equivocation(first, testdoc.Version("urn:a", k0, 0, "urn:x"), k0), true, "two different manifests"},
		"one manifest twice":         {equivocation(first, first, k0), false, "signer"},
		"a renewal":                  {equivocation(first, testdoc.Version("urn:a", k0, 1), k0), false, "signer"},
		"one successor, linked anew": {equivocation(toOne, testdoc.Manifest("urn:a", k1, testdoc.Link(k0, k1, 1)), k0), false, "signer"},
		"a chain":                    {equivocation(toOne, testdoc.Manifest("urn:a", k2, testdoc.Link(k1, k2, 1)), k0), false, "signer"},
		"a link in the key's name": {
			equivocation(toOne, testdoc.Manifest("urn:a", k2, testdoc.Link(logKey.Named(k0.ID), k2, 0)), k0), false, "signer",
		},
		"two authorities": {
			equivocation(toOne, testdoc.Manifest("urn:b", k2, testdoc.Link(k0, k2, 0)), k0), false, "another authority",
		},
		"an unsigned rival": {equivocation(first, first.With("note", 1), k0), false, "rival"},
	} {
		finding, err := must(evidence.Parse(must(tc.Marshal()))).Verify()
		if (err == nil) != tc.valid || err != nil && !errors.Is(err, evidence.ErrInvalid) ||
			!strings.Contains(fmt.Sprint(finding, err), tc.says) {
			t.Errorf("%s: got %v, %v", name, finding, err)
		}
	}
}

// Damage to a path must not make an honest log look forked.
func TestNoDamagedPathFramesALog(t *testing.T) {
	const leaves = "abcdefghijklm"
	for size := 1; size < len(leaves); size++ {
		honest := fork(leaves[:size], leaves)
		for i := range honest.Path {
			for _, damage := range []func(*evidence.Evidence){
				func(e *evidence.Evidence) { e.Path[i][0]++ },
				func(e *evidence.Evidence) { e.Path = slices.Delete(e.Path, i, i+1) },
				func(e *evidence.Evidence) { e.Path = slices.Insert(e.Path, i, e.Path[i]) },
			} {
				if _, err := with(honest, damage).Verify(); err == nil {
					t.Errorf("size %d, hash %d: a fork was shown", size, i)
				}
			}
		}
	}
}

func FuzzEvidence(f *testing.F) {
	f.Add(must(fork("abc", "abcde").Marshal()))
	f.Add(must(equivocation(testdoc.Manifest("urn:a", k0), testdoc.Version("urn:a", k0, 1), k0).Marshal()))
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := evidence.Parse(data)
		if _, invalid := e.Verify(); err == nil && invalid == nil && e.Kind != evidence.Refusal {
			t.Errorf("an honest signer is accused by %s", data)
		}
	})
}

func Example() {
	file := must(fork("abc", "xbcde").Marshal()) // as "fednode conflicts --export" saves it

	e, err := evidence.Parse(file)
	if err != nil || e.VKey != vkey {
		fmt.Println("not evidence about the log that we mean")
		return
	}
	finding, err := e.Verify()
	fmt.Println(strings.Join(finding.Shown, "\n"), err)
	// Output:
	// log.example/log signed checkpoints of sizes 3 and 5
	// they give different roots to its first 3 entries, so it has shown two histories <nil>
}
