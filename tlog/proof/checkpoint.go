package proof

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/transparency-dev/formats/log"
	merkle "github.com/transparency-dev/merkle/proof"
	"github.com/transparency-dev/merkle/rfc6962"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/refusal"
)

// A Verifier checks the statements of one log. It is safe for concurrent use.
type Verifier struct {
	key note.Verifier
}

// NewVerifier takes a log's key in signed-note form, "origin+id+key".
func NewVerifier(vkey string) (*Verifier, error) {
	key, err := note.NewVerifier(vkey)
	if err != nil {
		return nil, fmt.Errorf("%.200q is not a log key of the form origin+id+key", vkey)
	}
	raw, err := base64.StdEncoding.DecodeString(strings.SplitN(vkey, "+", 3)[2])
	if err == nil {
		err = edkey.Check(raw[1:])
	}
	if err != nil {
		return nil, fmt.Errorf("the log key %w", err)
	}
	return &Verifier{key}, nil
}

// Origin returns the name of the log.
func (v *Verifier) Origin() string { return v.key.Name() }

// A Checkpoint is a log's verified statement of its size and root hash.
type Checkpoint struct {
	Origin string
	Size   uint64
	Root   [sha256.Size]byte
	// Note is the signed text, as evidence that anyone can check.
	Note []byte
}

// Checkpoint checks the signature and the origin of a C2SP checkpoint. Other
// signatures on it are ignored.
func (v *Verifier) Checkpoint(signed []byte) (Checkpoint, error) {
	n, err := note.Open(signed, note.VerifierList(v.key))
	if other, ok := errors.AsType[*note.UnverifiedNoteError](err); ok {
		sig := other.Note.UnverifiedSigs[0]
		return Checkpoint{}, refusal.CheckpointInvalid.Errorf("the checkpoint is signed by %.200q (id %08x), not by %q (id %08x)",
			sig.Name, sig.Hash, v.Origin(), v.key.KeyHash())
	}
	var body log.Checkpoint
	if err == nil {
		_, err = body.Unmarshal([]byte(n.Text))
	}
	switch {
	case err != nil:
		return Checkpoint{}, refusal.CheckpointInvalid.Errorf("the checkpoint does not verify: %w", err)
	case body.Origin != v.Origin():
		return Checkpoint{}, refusal.CheckpointInvalid.Errorf("the checkpoint's origin is %.200q, not %q", body.Origin, v.Origin())
	case len(body.Hash) != sha256.Size || !strings.HasPrefix(n.Text, string(body.Marshal())):
		return Checkpoint{}, refusal.CheckpointInvalid.Errorf("the checkpoint's size or root hash is malformed")
	}
	return Checkpoint{Origin: body.Origin, Size: body.Size, Root: [sha256.Size]byte(body.Hash), Note: bytes.Clone(signed)}, nil
}

// Extends verifies an RFC 6962 consistency proof that the log at c begins with the whole
// log at older. Two checkpoints of the same size need no hashes.
func (c Checkpoint) Extends(older Checkpoint, hashes [][sha256.Size]byte) error {
	if c.Origin != older.Origin {
		return refusal.LogInconsistent.Errorf("the checkpoints are of two logs, %q and %q", older.Origin, c.Origin)
	}
	if merkle.VerifyConsistency(rfc6962.DefaultHasher, older.Size, c.Size, byteSlices(hashes), older.Root[:], c.Root[:]) != nil {
		return refusal.LogInconsistent.Errorf("the log at size %d was not shown to extend the log at size %d", c.Size, older.Size)
	}
	return nil
}
