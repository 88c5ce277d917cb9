// Package evidence verifies, offline, the evidence that a node records when it has a
// conflict with a peer: a fork of the peer's log, a key that signed two successors, or a
// logged document that the node refused. Read a file from "fednode conflicts --export"
// with [Parse], and check it with [Evidence.Verify].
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
// Verification trusts nothing in the evidence except the keys, [Evidence.VKey] and
// [Evidence.Signer]. Compare those with a source that you trust.
package evidence

import (
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/tlog/proof"
)

// ErrInvalid means that the evidence does not prove what its kind claims.
var ErrInvalid error = refusal.EvidenceInvalid

// The kinds of evidence.
const (
	// Refusal proves that a log contains a document, which another node refused.
	Refusal = "refusal"
	// Equivocation proves that one key signed two successors: links to two different keys, or
	// two different manifests with the same issue time.
	Equivocation = "equivocation"
	// Fork proves that a log signed two checkpoints whose histories contradict each other.
	Fork = "fork"
	// Unreconciled is two checkpoints for which a log gave no valid consistency proof. It never
	// verifies, because a third party cannot check that the log failed to give one.
	Unreconciled = "unreconciled"
)

// Evidence is a claim about a log or a key, and the signed data that supports it.
type Evidence struct {
	// Kind is [Refusal], [Equivocation], [Fork] or [Unreconciled].
	Kind string `json:"kind"`
	// VKey is the log's verifier key. VKey and Proof are empty for a node that has no log.
	VKey string `json:"vkey,omitempty"`

	// Checkpoints are two signed checkpoints, the smaller first. If their sizes differ, Path
	// starts with the hash of the larger tree's leaf at the smaller tree's last index, and
	// continues with that leaf's inclusion proof in the larger tree.
	Checkpoints []string            `json:"checkpoints,omitempty"`
	Path        [][sha256.Size]byte `json:"path,omitempty"`

	// Document is the refused document, and Proof is its inclusion proof in the log.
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

// Parse reads evidence from JSON in UTF-8 or UTF-16. It verifies nothing.
func Parse(data []byte) (Evidence, error) {
	var f file
	if err := ijson.Unmarshal(data, &f); err != nil {
		return Evidence{}, refusal.Default(refusal.EvidenceInvalid, err)
	}
	if f.Version != 1 {
		return Evidence{}, refusal.EvidenceInvalid.Errorf("evidence_version: is not 1, the only supported version")
	}
	return f.Evidence, nil
}

// A Finding explains verified evidence in English sentences. Shown lists what the evidence
// proves, and NotShown lists what a reader might assume but the evidence does not prove.
type Finding struct {
	Shown, NotShown []string
}

func (f *Finding) shows(format string, args ...any) {
	f.Shown = append(f.Shown, fmt.Sprintf(format, args...))
}

func (f *Finding) leaves(format string, args ...any) {
	f.NotShown = append(f.NotShown, fmt.Sprintf(format, args...))
}

// Verify checks that the evidence proves what its kind claims about the log with the key VKey.
// Otherwise it returns an error that matches [ErrInvalid].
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
