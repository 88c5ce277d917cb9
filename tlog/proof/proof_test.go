package proof_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/transparency-dev/merkle/rfc6962"
	"github.com/transparency-dev/merkle/testonly"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/tlog/proof"
)

func newVerifier(t testing.TB) *proof.Verifier {
	v, err := proof.NewVerifier(vkey)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func TestNewVerifierRefuses(t *testing.T) {
	identity, _ := note.NewEd25519VerifierKey("log.example/log", append([]byte{1}, make([]byte, 31)...))
	for _, bad := range []string{"", "log.example/log", vkey[:len(vkey)-1], "other" + vkey, identity} {
		if _, err := proof.NewVerifier(bad); err == nil {
			t.Errorf("accepted %q", bad)
		}
	}
}

func TestExtends(t *testing.T) {
	const size = 20
	tree := testonly.New(rfc6962.DefaultHasher)
	for i := range size {
		tree.AppendData(fmt.Append(nil, i))
	}
	at := func(n uint64) proof.Checkpoint { return proof.Checkpoint{Size: n, Root: [32]byte(tree.HashAt(n))} }
	for m := uint64(1); m <= size; m++ {
		for n := m; n <= size; n++ {
			raw, _ := tree.ConsistencyProof(m, n)
			var hashes [][sha256.Size]byte
			for _, h := range raw {
				hashes = append(hashes, [sha256.Size]byte(h))
			}
			if err := at(n).Extends(at(m), hashes); err != nil {
				t.Fatalf("%d to %d: %v", m, n, err)
			}
			refuses := func(what string, newer, older proof.Checkpoint, hashes [][sha256.Size]byte) {
				if err := newer.Extends(older, hashes); !errors.Is(err, proof.ErrInconsistent) {
					t.Errorf("%d to %d with %s: got %v", m, n, what, err)
				}
			}
			for i := range hashes {
				corrupt := slices.Clone(hashes)
				corrupt[i][0] ^= 1
				refuses("a corrupt hash", at(n), at(m), corrupt)
			}
			refuses("another old root", at(n), proof.Checkpoint{Size: m}, hashes)
			refuses("another origin", at(n), proof.Checkpoint{Origin: "x", Size: m, Root: at(m).Root}, hashes)
			if m < n {
				refuses("the two swapped", at(m), at(n), hashes)
			}
		}
	}
}

func FuzzEntry(f *testing.F) {
	v := newVerifier(f)
	want, err := v.Entry([]byte(proofText))
	if err != nil {
		f.Fatal(err)
	}
	f.Add([]byte(proofText))
	for i := range proofText {
		corrupt := []byte(proofText)
		corrupt[i] ^= 4
		if _, err := v.Entry(corrupt); err == nil {
			f.Errorf("the proof verifies with byte %d corrupt", i)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := v.Entry(data)
		if err == nil && (got.Entry != want.Entry || got.Index != want.Index || got.Checkpoint.Root != want.Checkpoint.Root) {
			t.Errorf("proved %+v, which was never logged", got)
		}
	})
}
