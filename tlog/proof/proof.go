// Package proof verifies, offline, that a transparency log contains a manifest. It also
// verifies checkpoints, consistency proofs, cosignatures and lookups.
//
// An inclusion proof is C2SP tlog-proof text whose extra line contains the leaf:
//
//	c2sp.org/tlog-proof@v1
//	extra <base64 of the leaf; see package entry>
//	index 2
//	<base64 of each hash from the leaf's sibling up>
//
//	example.org/log
//	3
//	<base64 of the root hash>
//
//	— example.org/log <base64 of the log's signature>
//
// A [Verifier] needs only the log's key. A proof shows that a manifest was logged. It does
// not show that the manifest is valid (see package manifest), or that it is the newest
// (see [Verifier.Lookup]).
//
// A failed verification returns an error that matches one of this package's Err values
// under errors.Is.
//
// When fednode's client requires cosignatures, a manifest's own entry must be cosigned.
// The lookup root must be cosigned too if the answer is "not found" or "revoked", or if a
// maximum age is set. Otherwise, the CLI's output says if the lookup root was not
// cosigned.
package proof

import (
	"bytes"
	"crypto/sha256"

	formats "github.com/transparency-dev/formats/proof"
	merkle "github.com/transparency-dev/merkle/proof"
	"github.com/transparency-dev/merkle/rfc6962"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/entry"
)

var (
	// ErrMalformed means that the text is not a proof.
	ErrMalformed error = refusal.MalformedProof
	// ErrCheckpoint means that the log's key did not sign the checkpoint.
	ErrCheckpoint error = refusal.CheckpointInvalid
	// ErrInclusion means that the path does not lead to the checkpoint's root.
	ErrInclusion error = refusal.InclusionInvalid
	// ErrLeafMismatch means that the proof is for something else.
	ErrLeafMismatch error = refusal.LeafMismatch
	// ErrInconsistent means that one checkpoint was not shown to extend another.
	ErrInconsistent error = refusal.LogInconsistent
)

// An Inclusion is a verified statement that a log contains an entry.
type Inclusion struct {
	Entry      entry.Entry
	Index      uint64
	Checkpoint Checkpoint
}

// Entry checks a proof and returns the entry that it proves. The text may
// have been saved with a byte-order mark, in UTF-16 or with CRLF.
func (v *Verifier) Entry(proof []byte) (Inclusion, error) {
	p, err := parse(proof)
	if err != nil {
		return Inclusion{}, err
	}
	checkpoint, err := v.Checkpoint(p.Checkpoint)
	if err != nil {
		return Inclusion{}, err
	}
	leafHash := rfc6962.DefaultHasher.HashLeaf(p.ExtraData)
	if merkle.VerifyInclusion(rfc6962.DefaultHasher, p.Index, checkpoint.Size, leafHash, byteSlices(p.Hashes), checkpoint.Root[:]) != nil {
		return Inclusion{}, refusal.InclusionInvalid.Errorf(
			"the path does not lead from entry %d to the root of the checkpoint of size %d", p.Index, checkpoint.Size)
	}
	e, err := entry.Parse(p.ExtraData)
	if err != nil {
		return Inclusion{}, refusal.MalformedProof.Errorf("entry %d: %w", p.Index, err)
	}
	return Inclusion{Entry: e, Index: p.Index, Checkpoint: checkpoint}, nil
}

// Manifest checks that proof is a proof of m.
func (v *Verifier) Manifest(proof []byte, m *manifest.Manifest) (Inclusion, error) {
	in, err := v.Entry(proof)
	switch e := in.Entry; {
	case err != nil:
		return Inclusion{}, err
	case e.Type != entry.ManifestPublished:
		return Inclusion{}, refusal.LeafMismatch.Errorf("type: entry %d is of type %.80q, not a published manifest", in.Index, e.Type)
	case e.Subject != m.EntityURI():
		return Inclusion{}, refusal.LeafMismatch.Errorf("subject: entry %d is about %.200q, not %.200q", in.Index, e.Subject, m.EntityURI())
	case e.SHA256 != m.Hash():
		return Inclusion{}, refusal.LeafMismatch.Errorf("sha256: entry %d records another manifest of this authority", in.Index)
	}
	return in, nil
}

// Anchor checks that proof is a proof of an anchor entry with this type and hash.
func (v *Verifier) Anchor(proof []byte, entryType string, hash [sha256.Size]byte) (Inclusion, error) {
	in, err := v.Entry(proof)
	if e := in.Entry; err == nil && (!e.IsAnchor() || e.Type != entryType || e.SHA256 != hash) {
		return Inclusion{}, refusal.LeafMismatch.Errorf("entry %d is not the anchor of this document", in.Index)
	}
	return in, err
}

func parse(data []byte) (p formats.TLogProof, err error) {
	if data, err = text.Trimmed(data); err == nil {
		data = append(data, '\n')
		err = p.Unmarshal(data)
	}
	switch {
	case err != nil:
		return p, refusal.MalformedProof.Errorf("not a proof: %w", err)
	case len(p.Checkpoint) == 0:
		return p, refusal.MalformedProof.Errorf("the proof ends before its checkpoint")
	case len(p.ExtraData) == 0:
		return p, refusal.MalformedProof.Errorf("the proof has no extra line, which must contain the leaf")
	case !bytes.Equal(p.Marshal(), data):
		return p, refusal.MalformedProof.Errorf("the proof has leading zeros in its index or stray bits in its base64")
	}
	return p, nil
}

func byteSlices(hashes [][sha256.Size]byte) [][]byte {
	out := make([][]byte, len(hashes))
	for i := range hashes {
		out[i] = hashes[i][:]
	}
	return out
}
