// Package evidence checks, offline, what one node holds against another.
//
// Evidence is a JSON object. Documents and checkpoints are strings in it, so
// that they keep their exact bytes however the file is laid out:
//
//	{
//	  "evidence_version": 1,
//	  "kind": "fork",
//	  "vkey": "node.example.org/log+1f2e3d4c+AQ…",
//	  "checkpoints": ["node.example.org/log\n7\n…", "node.example.org/log\n7\n…"]
//	}
//
// Nothing in it is taken on trust but the keys, which [Evidence.Verify] names
// so that the reader can compare them with a source of their own.
package evidence

import (
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/tlog/proof"
)

// ErrInvalid means that evidence does not show what its kind claims.
var ErrInvalid error = refusal.EvidenceInvalid

// The kinds of evidence.
const (
	// Refusal shows that a log holds a document which another node refused.
	Refusal = "refusal"
	// Equivocation shows that one key signed two successors.
	Equivocation = "equivocation"
	// Fork shows that a log signed two checkpoints which cannot both be true.
	Fork = "fork"
	// Unreconciled is two checkpoints that a log did not show to be consistent.
	// It never verifies: that the log did not is only its holder's word.
	Unreconciled = "unreconciled"
)

// Evidence is a claim about a log, and what backs it.
type Evidence struct {
	Kind string `json:"kind"`
	// VKey is the log's key. It and Proof are empty for a node that has no log.
	VKey string `json:"vkey,omitempty"`

	// Checkpoints are two, the smaller first. If their sizes differ, Path is the
	// hash of the leaf that would be the smaller's last, and then its inclusion
	// proof, both in the larger tree.
	Checkpoints []string            `json:"checkpoints,omitempty"`
	Path        [][sha256.Size]byte `json:"path,omitempty"`

	// Document is the refused one, and Proof shows that the log holds it.
	Document string `json:"document,omitempty"`
	Proof    string `json:"proof,omitempty"`
	// Rival is the manifest that Document contradicts. Signer is the key, in
	// base64url, that signed for both.
	Rival  string `json:"rival,omitempty"`
	Signer string `json:"signer,omitempty"`
}

type file struct {
	Version int `json:"evidence_version"`
	Evidence
}

// Marshal returns the evidence as JSON.
func (e Evidence) Marshal() ([]byte, error) { return ijson.Marshal(file{1, e}) }

// Parse reads evidence in UTF-8 or UTF-16. It verifies nothing.
func Parse(data []byte) (Evidence, error) {
	var f file
	if err := ijson.Unmarshal(data, &f); err != nil {
		return Evidence{}, refusal.Default(refusal.EvidenceInvalid, err)
	}
	if f.Version != 1 {
		return Evidence{}, refusal.EvidenceInvalid.Errorf("evidence_version: is not 1, the only one known")
	}
	return f.Evidence, nil
}

// A Finding says, in sentences, how far evidence goes.
type Finding struct {
	Shown, NotShown []string
}

func (f *Finding) shows(format string, args ...any) {
	f.Shown = append(f.Shown, fmt.Sprintf(format, args...))
}

func (f *Finding) leaves(format string, args ...any) {
	f.NotShown = append(f.NotShown, fmt.Sprintf(format, args...))
}

// Verify checks that the evidence shows what its kind claims, of the log that
// has the key VKey.
func (e Evidence) Verify() (Finding, error) {
	var f Finding
	if err := e.verify(&f); err != nil {
		return Finding{}, refusal.EvidenceInvalid.Wrap(err)
	}
	return f, nil
}

func (e Evidence) log() (*proof.Verifier, error) {
	log, err := proof.NewVerifier(e.VKey)
	if err != nil {
		return nil, fmt.Errorf("vkey: %w", err)
	}
	return log, nil
}

func (e Evidence) verify(f *Finding) error {
	switch e.Kind {
	case Refusal:
		return e.verifyRefusal(f)
	case Equivocation:
		return e.verifyEquivocation(f)
	case Fork, Unreconciled:
		return e.verifyFork(f)
	}
	return errors.New("kind: is not one that this version knows")
}
