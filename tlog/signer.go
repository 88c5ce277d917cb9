package tlog

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/transparency-dev/formats/log"
	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/merkle/rfc6962"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/subtree"
	"github.com/fednode/fednode/tlog/proof"
)

var (
	hasher = leanHasher{rfc6962.DefaultHasher}
	ranges = &compact.RangeFactory{Hash: hasher.HashChildren}
)

// A leanHasher is an RFC 6962 hasher that allocates only its result. That matters because
// each proof takes dozens of hashes.
type leanHasher struct{ *rfc6962.Hasher }

func (leanHasher) HashLeaf(leaf []byte) []byte { return new(subtree.LeafHash(leaf))[:] }
func (leanHasher) HashChildren(left, right []byte) []byte {
	return new(subtree.NodeHash(left, right))[:]
}

// A signer signs a checkpoint only if its tree is a prefix of the journal, and is no
// smaller than the last tree signed. Any two checkpoints that it signs are therefore
// consistent, whatever happens to the files.
type signer struct {
	note.Verifier
	key ed25519.PrivateKey
	// signing is notified at each signature.
	signing chan struct{}

	mu      sync.Mutex
	closed  bool
	signed  *compact.Range // the tree of the last checkpoint
	pending [][]byte       // the leaf hashes after it
	whole   *compact.Range // signed, extended by pending
}

func newSigner(origin string, key ed25519.PrivateKey) (*signer, *proof.Verifier, error) {
	vkey, err := note.NewEd25519VerifierKey(origin, key.Public().(ed25519.PublicKey))
	if err != nil {
		return nil, nil, err
	}
	named, err := note.NewVerifier(vkey)
	if err != nil {
		return nil, nil, fmt.Errorf("%q cannot name a log: %w", origin, err)
	}
	s := &signer{Verifier: named, key: key, signing: make(chan struct{}, 1)}
	s.resume(ranges.NewEmptyRange(0))
	verifier, err := proof.NewVerifier(vkey)
	return s, verifier, err
}

// resume starts from the tree of a published checkpoint.
func (s *signer) resume(signed *compact.Range) {
	s.signed, s.whole = signed, extend(signed, nil)
}

// Sign implements [note.Signer].
func (s *signer) Sign(text []byte) ([]byte, error) {
	var checkpoint log.Checkpoint
	if _, err := checkpoint.Unmarshal(text); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, errClosed
	}
	if checkpoint.Size < s.signed.End() || checkpoint.Size > s.whole.End() {
		return nil, fmt.Errorf("refusing to sign size %d, outside %d to %d", checkpoint.Size, s.signed.End(), s.whole.End())
	}
	n := checkpoint.Size - s.signed.End()
	tree := extend(s.signed, s.pending[:n])
	if !bytes.Equal(stateOf(tree).Root, checkpoint.Hash) {
		return nil, errors.New("refusing to sign a root other than the journal's")
	}
	s.signed, s.pending = tree, s.pending[n:]
	notify(s.signing)
	return ed25519.Sign(s.key, text), nil
}

// expect allows checkpoints that cover the journal's next leaves.
func (s *signer) expect(leaves [][]byte) {
	hashes := make([][]byte, len(leaves))
	for i, leaf := range leaves {
		hashes[i] = hasher.HashLeaf(leaf)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending, s.whole = append(s.pending, hashes...), extend(s.whole, hashes)
}

// rewind forgets the leaves from index size on, except those already signed.
func (s *signer) rewind(size uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending = s.pending[:max(size, s.signed.End())-s.signed.End()]
	s.whole = extend(s.signed, s.pending)
}

// head returns the tree of all the leaves expected so far.
func (s *signer) head() treeState {
	s.mu.Lock()
	defer s.mu.Unlock()
	return stateOf(s.whole)
}

func (s *signer) signedSize() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.signed.End()
}

func (s *signer) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
}

// extend returns a copy of tree with more leaves.
func extend(tree *compact.Range, leafHashes [][]byte) *compact.Range {
	tree, err := ranges.NewRange(0, tree.End(), slices.Clone(tree.Hashes()))
	for i := 0; err == nil && i < len(leafHashes); i++ {
		err = tree.Append(leafHashes[i], nil)
	}
	if err != nil {
		panic(err) // only a range that was malformed to begin with
	}
	return tree
}

// A treeState is a tree's size and root hash. It is also the format of the file in which
// Tessera's POSIX storage records how far it has integrated. Tessera reads that file
// before each batch and each checkpoint, and trusts it.
type treeState struct {
	Size uint64 `json:"size"`
	Root []byte `json:"root"`
}

func (s treeState) equal(other treeState) bool {
	return s.Size == other.Size && bytes.Equal(s.Root, other.Root)
}

func stateOf(tree *compact.Range) treeState {
	if tree.End() == 0 {
		return treeState{Root: hasher.EmptyRoot()}
	}
	root, err := tree.GetRootHash(nil)
	if err != nil {
		panic(err) // only a range that does not start at zero
	}
	return treeState{Size: tree.End(), Root: root}
}
