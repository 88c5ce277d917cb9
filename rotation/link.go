package rotation

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"time"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
)

// A Key is an Ed25519 public key with the ID that its authority gave it. The ID
// is an opaque label and proves nothing.
type Key struct {
	ID string
	// Public is nil for a key that is known only by its id. Copies of a Key
	// share these bytes, so they must not be changed.
	Public ed25519.PublicKey
}

// NewKey returns public with the default ID, which is the first 16 hex digits
// of its SHA-256.
func NewKey(public ed25519.PublicKey) Key {
	sum := sha256.Sum256(public)
	return Key{ID: hex.EncodeToString(sum[:8]), Public: public}
}

// Equal reports whether two keys have the same id and the same bytes.
func (k Key) Equal(other Key) bool { return k.ID == other.ID && k.Public.Equal(other.Public) }

// A Spelling is one of the two JSON formats of a link, which differ in their
// member names.
type Spelling int

const (
	// Spec04 is the format of the Spec-04 specification.
	Spec04 Spelling = iota
	// Stigmem is the format of the Stigmem reference node.
	Stigmem
)

const (
	previousPublicKey = "previous_public_key"

	recoveryKey        = "recovery_key"
	recoveredAuthority = "entity_uri"
	nextRecoveryKey    = "next_recovery_key"
)

// names returns the names of the members that contain a link's old key ID and
// its new key.
func (s Spelling) names() (oldID, newKey string) {
	if s == Stigmem {
		return "previous_key_id", "new_public_key"
	}
	return "old_key_id", "public_key"
}

// A Link is a well-formed key change. It is not verified until it is part of
// a [Chain].
type Link struct {
	from, to  Key
	at        time.Time
	format    Spelling
	doc       ijson.Object
	signed    []byte
	signature []byte

	recovery ed25519.PublicKey
	// recoveryErr is reported by [Verify], not ParseLink. Stores contain links
	// from when "recovery_key" was an unknown member, and those must still parse.
	recoveryErr error
}

// ParseLink parses a link in either format. Unknown members are kept.
func ParseLink(data []byte) (Link, error) {
	doc, err := ijson.ParseObject(data)
	if err != nil {
		return Link{}, err
	}
	l, f := Link{doc: doc}, &ijson.Fields{Object: doc}
	unsigned := []string{"signature"}
	if doc.Has("previous_key_id") {
		l.format, unsigned = Stigmem, append(unsigned, previousPublicKey)
		if doc.Has("old_key_id") {
			f.Fail("old_key_id", errors.New("cannot appear with previous_key_id; a link is in either the Spec-04 or the Stigmem format"))
		}
		if doc.Has(previousPublicKey) && string(doc.Get(previousPublicKey)) != `""` {
			l.from.Public = ijson.Text(f, previousPublicKey, edkey.ParsePublic)
		}
	}
	oldID, newKey := l.format.names()
	l.from.ID = ijson.Text(f, oldID, syntax.NonEmpty)
	l.to.ID = ijson.Text(f, "new_key_id", syntax.NonEmpty)
	l.to.Public = ijson.Text(f, newKey, edkey.ParsePublic)
	l.at = ijson.Text(f, "rotated_at", syntax.Time)
	l.signature = ijson.Text(f, "signature", edkey.ParseSignature)
	if err := f.Err(); err != nil {
		return Link{}, err
	}
	if doc.Has(recoveryKey) {
		// The old key does not sign a recovery link, so previous_public_key would
		// be unproven. Ignore it.
		l.from.Public = nil
		l.recovery, l.recoveryErr = ijson.TextItem(edkey.ParsePublic)(doc.Get(recoveryKey))
	}
	l.signed = doc.Without(unsigned...).Bytes()
	return l, nil
}

// SignLink returns a link from the key old, whose ID is oldID, to the key next.
// old signs it.
func SignLink(old crypto.Signer, oldID string, next Key, at time.Time, format Spelling) (Link, error) {
	oldPublic, err := edkey.Public(old)
	if err != nil {
		return Link{}, err
	}
	doc := draftLink(oldID, next, at, format)
	signature, err := edkey.Sign(old, doc.Bytes())
	if err != nil {
		return Link{}, err
	}
	if format == Stigmem {
		doc = doc.With(previousPublicKey, ijson.String(syntax.FormatBase64URL(oldPublic)))
	}
	return ParseLink(doc.With("signature", ijson.String(signature)).Bytes())
}

// A Recovery is the content of a recovery link. Links are public, so a recovery
// link names its authority and the next recovery key to keep anyone from
// reusing it with different ones.
type Recovery struct {
	Authority string
	// From is the ID of the key that the link starts from. That key does not
	// sign.
	From string
	To   Key
	At   time.Time
	// NextRecoveryKey is the recovery key that the new manifest names, if any.
	NextRecoveryKey ed25519.PublicKey
}

// SignRecoveryLink returns a recovery link signed by recovery.
func SignRecoveryLink(recovery crypto.Signer, r Recovery, format Spelling) (Link, error) {
	public, err := edkey.Public(recovery)
	if err != nil {
		return Link{}, err
	}
	doc := draftLink(r.From, r.To, r.At, format).
		With(recoveryKey, ijson.String(syntax.FormatBase64URL(public))).
		With(recoveredAuthority, ijson.String(r.Authority)).
		With(nextRecoveryKey, ijson.String(syntax.FormatBase64URL(r.NextRecoveryKey)))
	signature, err := edkey.Sign(recovery, doc.Bytes())
	if err != nil {
		return Link{}, err
	}
	return ParseLink(doc.With("signature", ijson.String(signature)).Bytes())
}

func draftLink(oldID string, next Key, at time.Time, format Spelling) ijson.Object {
	oldIDName, newKeyName := format.names()
	return ijson.Object{}.
		With(oldIDName, ijson.String(oldID)).
		With("new_key_id", ijson.String(next.ID)).
		With(newKeyName, ijson.String(syntax.FormatBase64URL(next.Public))).
		With("rotated_at", ijson.String(syntax.FormatTime(at)))
}

// From returns the old key. Its Public is nil unless the link states it.
func (l Link) From() Key { return l.from }

// To returns the new key.
func (l Link) To() Key { return l.to }

// RecoveryKey returns the key that a recovery link names as its signer, and
// nil for any other link.
func (l Link) RecoveryKey() ed25519.PublicKey { return l.recovery }

// IsFor reports whether the link may be used by authority. It is false only for
// a recovery link that names another authority.
func (l Link) IsFor(authority string) bool { return l.permits(recoveredAuthority, authority) }

// Allows reports whether a manifest with this link may name next as its
// recovery key; a nil next means no recovery key. It is false only for a
// recovery link that names a different next_recovery_key.
func (l Link) Allows(next ed25519.PublicKey) bool {
	return l.permits(nextRecoveryKey, syntax.FormatBase64URL(next))
}

// NamesAuthority reports whether l is a recovery link that says which authority it is for.
func (l Link) NamesAuthority() bool { return l.recovery != nil && l.doc.Has(recoveredAuthority) }

// permits reports false if l is a recovery link in which member has another
// value.
func (l Link) permits(member, value string) bool {
	return l.recovery == nil || !l.doc.Has(member) || bytes.Equal(l.doc.Get(member), ijson.String(value))
}

// Time returns the link's rotated_at.
func (l Link) Time() time.Time { return l.at }

// Bytes returns the link's JCS form.
func (l Link) Bytes() []byte { return l.doc.Bytes() }

// SignedBy reports whether key signed the link.
func (l Link) SignedBy(key ed25519.PublicKey) bool {
	return len(key) == ed25519.PublicKeySize && ed25519.Verify(key, l.signed, l.signature)
}

// Digest identifies a link by what its signer committed to, so padding and
// the unsigned previous_public_key do not count as changes.
func (l Link) Digest() [sha256.Size]byte {
	h := sha256.New()
	h.Write(l.signature)
	h.Write(l.signed)
	return [sha256.Size]byte(h.Sum(nil))
}
