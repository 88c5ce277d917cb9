package manifest

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/rotation"
)

// ErrInvalidRevocation means that a member of a revocation is missing or wrong.
var ErrInvalidRevocation error = refusal.InvalidRevocation

const revocationType = "key_revocation"

// A Revocation is a well-formed statement that a key may sign nothing more:
//
//	{
//	  "type": "key_revocation",
//	  "entity_uri": "https://example.org",
//	  "key_id": "139e3940e64b5491",
//	  "revoked_key": "O2onvM62pC1io6jQKm8Nc2UyFXcd4kOmOsBIoYtZ2ik",
//	  "revoked_at": "2030-01-31T12:00:00Z",
//	  "reason": "the laptop was stolen",
//	  "signature": "<base64url>"
//	}
//
// "revoked_key" is optional. It keeps the revocation from applying to another
// key with the same ID. With "successors": true, which only a recovery key may
// sign, every key that follows through ordinary rotations is revoked too.
//
// A revocation is signed and hashed like a manifest. The signer must be the
// revoked key, a later key or a recovery key. The document does not say which,
// so try each candidate with [Revocation.SignedBy]. A Revocation is immutable
// and safe for concurrent use.
type Revocation struct {
	root, keyID, reason string
	public              ed25519.PublicKey
	at                  time.Time
	signed, signature   []byte
	canonical           []byte
	// successors is the raw JSON of that member, and is validated only when it is
	// used. Logs contain revocations from when it was an unknown member, and
	// those must still parse.
	successors string
}

// ParseRevocation reads a revocation in any encoding that [Parse] reads.
func ParseRevocation(data []byte) (*Revocation, error) {
	if len(data) > 8*MaxRevocationSize {
		return nil, refusal.TooLarge.Errorf("the document is too large for a revocation, which has at most %d bytes", MaxRevocationSize)
	}
	doc, err := ijson.ParseObject(data)
	if err != nil {
		return nil, refusal.Default(refusal.InvalidRevocation, err)
	}
	r, f := new(Revocation), &ijson.Fields{Object: doc}
	if kind := ijson.Text(f, "type", syntax.NonEmpty); kind != revocationType {
		f.Fail("type", fmt.Errorf("is %.40q, want %q", kind, revocationType))
	}
	for _, name := range []string{"public_key", "new_key_id"} {
		if doc.Has(name) {
			// Manifests, links and revocations are signed in the same way, so one
			// document must not be valid as two of them.
			f.Fail(name, errors.New("belongs in a manifest or a link, not in a revocation"))
		}
	}
	r.root = ijson.Text(f, "entity_uri", syntax.URI)
	r.keyID = ijson.Text(f, "key_id", syntax.NonEmpty)
	if doc.Has("revoked_key") {
		r.public = ijson.Text(f, "revoked_key", edkey.ParsePublic)
	}
	r.at = ijson.Text(f, "revoked_at", syntax.Time)
	r.reason = ijson.Text(f, "reason", syntax.AnyText)
	r.signature = ijson.Text(f, "signature", edkey.ParseSignature)
	if err := f.Err(); err != nil {
		return nil, refusal.InvalidRevocation.Wrap(err)
	}
	r.successors = string(doc.Get("successors"))
	r.signed = doc.Without("signature").Bytes()
	r.canonical = doc.With("signature", ijson.String(syntax.FormatBase64URL(r.signature))).Bytes()
	if len(r.canonical) > MaxRevocationSize {
		return nil, refusal.TooLarge.Errorf("the revocation is %d bytes in canonical form, over the limit of %d",
			len(r.canonical), MaxRevocationSize)
	}
	return r, nil
}

// Revoke issues the revocation of a key of the authority entityURI. key.Public
// may be nil if only the key's ID is known.
func Revoke(entityURI string, key rotation.Key, reason string, at time.Time, signer crypto.Signer) (*Revocation, error) {
	return signRevocation(ijson.Object{}, entityURI, key, reason, at, signer)
}

// RevokeSuccessors is like [Revoke], but also revokes every key that follows
// key through ordinary rotations. A node accepts it only if the authority's
// recovery key signed it.
func RevokeSuccessors(entityURI string, key rotation.Key, reason string, at time.Time, recovery crypto.Signer) (*Revocation, error) {
	return signRevocation(ijson.Object{}.With("successors", ijson.Raw("true")), entityURI, key, reason, at, recovery)
}

func signRevocation(
	doc ijson.Object, entityURI string, key rotation.Key, reason string, at time.Time, signer crypto.Signer,
) (*Revocation, error) {
	doc = doc.
		With("type", ijson.String(revocationType)).
		With("entity_uri", ijson.String(entityURI)).
		With("key_id", ijson.String(key.ID)).
		With("revoked_at", ijson.String(syntax.FormatTime(at))).
		With("reason", ijson.String(reason))
	if key.Public != nil {
		doc = doc.With("revoked_key", ijson.String(syntax.FormatBase64URL(key.Public)))
	}
	signature, err := edkey.Sign(signer, doc.Bytes())
	if err != nil {
		return nil, err
	}
	return ParseRevocation(doc.With("signature", ijson.String(signature)).Bytes())
}

// EntityURI returns the URI of the authority whose key is revoked.
func (r *Revocation) EntityURI() string { return r.root }

// KeyID returns the id of the revoked key.
func (r *Revocation) KeyID() string { return r.keyID }

// Key returns the revoked key. Its Public is nil unless the revocation states it.
func (r *Revocation) Key() rotation.Key { return rotation.Key{ID: r.keyID, Public: r.public} }

// Successors reports whether the key's successors are revoked with it. It fails
// if the "successors" member is present and is not a boolean.
func (r *Revocation) Successors() (bool, error) {
	if r.successors != "" && r.successors != "true" && r.successors != "false" {
		return false, refusal.InvalidRevocation.Errorf("successors: is %.40s, want true or false", r.successors)
	}
	return r.successors == "true", nil
}

// Names reports whether key is the one that the revocation is about.
func (r *Revocation) Names(key rotation.Key) bool {
	return key.ID == r.keyID && (r.public == nil || key.Public == nil || r.public.Equal(key.Public))
}

// RevokedAt returns revoked_at, in UTC. It is informational: a revocation takes
// effect when it is logged.
func (r *Revocation) RevokedAt() time.Time { return r.at }

// Reason returns the free-text reason that the signer gave.
func (r *Revocation) Reason() string { return r.reason }

// SignedBy reports whether key signed the revocation.
func (r *Revocation) SignedBy(key ed25519.PublicKey) bool {
	return len(key) == ed25519.PublicKeySize && ed25519.Verify(key, r.signed, r.signature)
}

// Bytes returns the canonical form: JCS, with the signature unpadded.
func (r *Revocation) Bytes() []byte { return bytes.Clone(r.canonical) }

// Hash returns the SHA-256 of [Revocation.Bytes], which is what a transparency
// log records.
func (r *Revocation) Hash() [sha256.Size]byte { return sha256.Sum256(r.canonical) }
