package status

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

// MaxSize limits a statement, in bytes. It is several times what any statement
// needs, however it is indented.
const MaxSize = 4 << 10

const statementType = "um_status"

// A Statement is a holder's signed declaration of one manifest's status:
//
//	{
//	  "id_sha256": "9f86d0…",
//	  "key": "G4Ld…",
//	  "signature": "kT1v…",
//	  "status": "revoked",
//	  "type": "um_status",
//	  "updated_at": "2030-01-31T12:00:00.25Z"
//	}
//
// It goes into a public transparency log, so it has no other members, and names
// neither the manifest nor its holder. Only someone who has seen the manifest
// can tell that the statement is about it: see [KeyFor].
type Statement struct {
	id      [sha256.Size]byte
	key     ed25519.PublicKey
	state   State
	updated time.Time
	doc     ijson.Object
}

// Sign returns a statement that the manifest with this ID is in the given
// state. key must be the key that signed the manifest.
func Sign(manifestID string, key ed25519.PrivateKey, state State, at time.Time) (*Statement, error) {
	id, signer := sha256.Sum256([]byte(manifestID)), blindPrivate(key, manifestID)
	doc := ijson.Object{}.WithText("type", statementType).WithText("id_sha256", hex.EncodeToString(id[:])).
		WithText("key", syntax.FormatBase64URL(signer.public)).WithText("status", string(state)).
		WithText("updated_at", syntax.FormatTime(at.Truncate(time.Millisecond)))
	return Parse(doc.WithText("signature", syntax.FormatBase64URL(signer.sign(doc.Bytes()))).Bytes())
}

// Parse reads a statement. It does not verify its signature.
func Parse(data []byte) (*Statement, error) {
	if len(data) > MaxSize {
		return nil, refusal.TooLarge.Errorf("the statement is over the limit of %d bytes", MaxSize)
	}
	doc, err := ijson.ParseObject(data)
	if err != nil {
		return nil, refusal.Default(refusal.InvalidStatus, err)
	}
	f := &ijson.Fields{Object: doc}
	ijson.Text(f, "type", syntax.OneOf(statementType))
	s := &Statement{
		id:      ijson.Text(f, "id_sha256", syntax.SHA256),
		key:     ijson.Text(f, "key", edkey.ParsePublic),
		state:   ijson.Text(f, "status", syntax.OneOf(states...)),
		updated: ijson.Text(f, "updated_at", parseUpdated),
	}
	signature := ijson.Text(f, "signature", edkey.ParseSignature)
	f.Only(errors.New("is not a member of a statement, and nothing else may go into the log"),
		"type", "id_sha256", "key", "status", "updated_at", "signature")
	if f.Err() != nil {
		return nil, refusal.InvalidStatus.Wrap(f.Err())
	}
	s.doc = doc.WithText("signature", syntax.FormatBase64URL(signature))
	return s, nil
}

// Verify checks that the statement's key has signed it.
func (s *Statement) Verify() error {
	signature, _ := edkey.ParseSignature(s.doc.Text("signature")) // Parse has checked
	if !ed25519.Verify(s.key, s.doc.Without("signature").Bytes(), signature) {
		return refusal.SignatureInvalid.Errorf("signature: was not made by the statement's key")
	}
	return nil
}

// parseUpdated accepts only one encoding of each time, so that the member
// cannot be used to smuggle text into the log.
func parseUpdated(text string) (time.Time, error) {
	t, err := syntax.Time(text)
	if err == nil && (t.Unix() <= 0 || text != syntax.FormatTime(t.Truncate(time.Millisecond))) {
		err = errors.New("want a time after 1970 in UTC, to the millisecond at most, with no trailing zero")
	}
	return t, err
}

// Bytes returns the JCS form.
func (s *Statement) Bytes() []byte { return s.doc.Bytes() }

// ID returns the SHA-256 of the manifest's id.
func (s *Statement) ID() [sha256.Size]byte { return s.id }

// Key returns the blinded key that signed the statement: see [KeyFor].
func (s *Statement) Key() ed25519.PublicKey { return s.key }

// State returns the status that the statement declares.
func (s *Statement) State() State { return s.state }

// UpdatedAt returns the time that the holder gave the statement.
func (s *Statement) UpdatedAt() time.Time { return s.updated }

// Subject returns the subject of the statement's entry in a transparency log.
func (s *Statement) Subject() string { return fmt.Sprintf("urn:fednode:status:%x", s.id) }

// Cursor returns a number that grows with each statement that replaces another,
// and is the same at every node.
func (s *Statement) Cursor() string {
	if s.state == Revoked {
		return "9999999999999999" // above any other cursor, and the same for every revocation
	}
	return fmt.Sprintf("%d%d", s.updated.UnixMilli(), s.state.rank())
}

// IsAbout reports whether the statement applies to the manifest that has this
// ID and is signed by signer.
func (s *Statement) IsAbout(manifestID string, signer ed25519.PublicKey) bool {
	return s.id == sha256.Sum256([]byte(manifestID)) && s.key.Equal(KeyFor(manifestID, signer))
}

// Replaces reports whether s supersedes another statement by the same key. A
// revocation is final, whatever the dates. Otherwise the later statement wins,
// and on a tie the more restrictive. Nodes therefore agree in whatever order
// they receive statements.
func (s *Statement) Replaces(other *Statement) bool {
	switch {
	case other.state == Revoked || s.state == Revoked:
		return other.state != Revoked
	case !s.updated.Equal(other.updated):
		return s.updated.After(other.updated)
	}
	return s.state.rank() > other.state.rank()
}
