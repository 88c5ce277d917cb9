package proof

import (
	"crypto/sha256"
	"fmt"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/lookup"
)

// A Lookup is a log's verified statement of which document was an entity's current one
// after the log's first Root.Entry.Size entries. If Manifest and Revocation are both nil,
// the entity had none.
type Lookup struct {
	// Root is the log entry that records the lookup tree's root.
	Root Inclusion
	// Manifest names the entity. Its signature has not been checked.
	Manifest *manifest.Manifest
	// Revocation is set if the key that spoke for the entity has been revoked.
	Revocation *manifest.Revocation
}

// Lookup verifies a node's reply to a lookup of entity. It does not show that the root is
// the log's newest; package client checks that. Nor does it show that the root was
// computed correctly; package audit checks that.
func (v *Verifier) Lookup(reply []byte, entity string) (l Lookup, err error) {
	var r wire.Lookup
	if err := ijson.Unmarshal(reply, &r); err != nil {
		return Lookup{}, refusal.MalformedProof.Errorf("not a lookup: %s", err.Error())
	}
	if l.Root, err = v.Entry([]byte(r.Proof)); err != nil {
		return Lookup{}, fmt.Errorf("proof: %w", err)
	}
	switch e := l.Root.Entry; {
	case e.Type != entry.IndexRoot:
		return Lookup{}, refusal.LeafMismatch.Errorf("proof: entry %d is of type %.80q, not a root", l.Root.Index, e.Type)
	case e.Size > l.Root.Index:
		return Lookup{}, refusal.LookupInvalid.Errorf(
			"proof: entry %d claims to be the root of %d entries, which is more than come before it", l.Root.Index, e.Size)
	}
	path, err := parsePath(r)
	if err != nil {
		return Lookup{}, err
	}
	value, found, err := path.Verify(l.Root.Entry.Root, lookup.Key(entity))
	switch hasDocument := len(r.Document) > 0 && r.Document.Kind() != 'n'; {
	case err != nil:
		return Lookup{}, err
	case found != hasDocument:
		return Lookup{}, refusal.LookupInvalid.Errorf("document: must be there if the path leads to the entity, and null if not")
	case found:
		err = l.readDocument(r.Document, value, entity)
	}
	if err != nil {
		return Lookup{}, refusal.LookupInvalid.Errorf("document: %s", err.Error())
	}
	return l, nil
}

func parsePath(r wire.Lookup) (path lookup.Proof, err error) {
	hash := func(member, text string) lookup.Hash {
		h, e := syntax.SHA256(text)
		if e != nil && err == nil {
			err = refusal.MalformedProof.Errorf("%s: %w", member, e)
		}
		return h
	}
	if r.Leaf != nil {
		path.Leaf = &lookup.Leaf{Key: hash("leaf.key", r.Leaf.Key), Value: hash("leaf.value", r.Leaf.Value)}
	}
	for _, sibling := range r.Siblings {
		path.Siblings = append(path.Siblings, hash("siblings", sibling))
	}
	return path, err
}

func (l *Lookup) readDocument(document []byte, value lookup.Hash, entity string) error {
	doc, err := ijson.ParseObject(document)
	switch {
	case err != nil:
		return err
	case sha256.Sum256(doc.Bytes()) != value:
		return fmt.Errorf("does not have the hash %x", value)
	case !doc.Has("public_key"):
		l.Revocation, err = manifest.ParseRevocation(document)
		return err
	}
	if l.Manifest, err = manifest.Parse(document); err == nil && !l.Manifest.Covers(entity) {
		err = fmt.Errorf("is a manifest that does not name %.200q", entity)
	}
	return err
}
