package rules

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/entry"
)

func init() {
	readers[entry.PassportRevoked] = func(e entry.Entry, document []byte, _ manifest.Policy) (Event, error) {
		r, err := ParsePassportRevocation(document)
		if err != nil {
			return nil, err
		}
		r.origin = originOf(e)
		return r, nil
	}
}

const (
	passportRevocationType = "passport_revocation"

	// MaxPassportRevocationSize is the size limit of a passport revocation in bytes. It leaves room
	// for a hundred long actions.
	MaxPassportRevocationSize = 16 << 10

	// maxPartial limits the partial revocations of one passport, and so how much a gate must read
	// for it. The limit does not apply to a revocation of the whole passport.
	maxPartial = 32
)

// PassportTerms are what an issuer says when it revokes a Uniplex passport.
type PassportTerms struct {
	Issuer, PassportID string
	// Actions, if not empty, limits the revocation to these actions. An action may end in "*".
	Actions []string
	// Hash, if set, limits the revocation to the passport whose signed bytes have this SHA-256. The
	// id alone may be ambiguous: a delegate chooses its own, and could have chosen another agent's.
	Hash      []byte
	RevokedAt time.Time
	Reason    string
}

// A PassportRevocation is the [Notice] that carries [PassportTerms]. The authority that holds the
// issuer signs it in the same way as a manifest:
//
//	{"issuer":"https://example.org","key_id":"3f1c…","passport_id":"pass_1","reason":"…",
//	 "revoked_actions":["db:delete"],"revoked_at":"2030-01-31T12:00:00Z","signature":"kT1v…","type":"passport_revocation"}
//
// It caches the signer that it has verified, and is not safe for concurrent use.
type PassportRevocation struct {
	changesNothing
	terms  PassportTerms
	doc    ijson.Object
	signer ed25519.PublicKey
	origin
}

// RevokePassport creates a revocation and signs it with key. keyID is the key's id in the issuer's
// manifest.
func RevokePassport(t PassportTerms, keyID string, key ed25519.PrivateKey) (*PassportRevocation, error) {
	doc := ijson.Object{}.WithText("type", passportRevocationType).WithText("issuer", t.Issuer).WithText("key_id", keyID).
		WithText("passport_id", t.PassportID).WithText("revoked_at", syntax.FormatTime(t.RevokedAt)).WithText("reason", t.Reason).
		WithText("passport_sha256", hex.EncodeToString(t.Hash))
	if len(t.Actions) > 0 {
		doc = doc.With("revoked_actions", ijson.Array(t.Actions, ijson.String))
	}
	return ParsePassportRevocation(doc.WithText("signature", syntax.FormatBase64URL(ed25519.Sign(key, doc.Bytes()))).Bytes())
}

// ParsePassportRevocation parses a revocation. It does not verify the signature, because only a
// [State] knows the issuer's key.
func ParsePassportRevocation(data []byte) (*PassportRevocation, error) {
	if len(data) > MaxPassportRevocationSize {
		return nil, refusal.TooLarge.Errorf("the revocation is over the limit of %d bytes", MaxPassportRevocationSize)
	}
	r, err := ijson.Read(data, func(f *ijson.Fields) *PassportRevocation {
		ijson.Text(f, "type", syntax.OneOf(passportRevocationType))
		ijson.Text(f, "key_id", syntax.NonEmpty)
		t := PassportTerms{
			Issuer: ijson.Text(f, "issuer", syntax.URI), PassportID: ijson.Text(f, "passport_id", syntax.NonEmpty),
			Actions:   ijson.OptionalList(f, "revoked_actions", ijson.MaxItems, ijson.TextItem(syntax.NonEmpty)),
			RevokedAt: ijson.Text(f, "revoked_at", syntax.Time), Reason: ijson.OptionalText(f, "reason", syntax.AnyText),
		}
		if f.Has("passport_sha256") {
			t.Hash = new(ijson.Text(f, "passport_sha256", syntax.SHA256))[:]
		}
		if f.Has("revoked_actions") && len(t.Actions) == 0 {
			f.Fail("revoked_actions", errors.New("is empty; leave it out to revoke the whole passport"))
		}
		signature := ijson.Text(f, "signature", edkey.ParseSignature)
		return &PassportRevocation{terms: t, doc: f.WithText("signature", syntax.FormatBase64URL(signature))}
	})
	if err != nil {
		return nil, refusal.Default(refusal.InvalidRevocation, err)
	}
	if size := len(r.Bytes()); size > MaxPassportRevocationSize {
		return nil, refusal.TooLarge.Errorf("the revocation has %d bytes in JCS form, over the limit of %d", size, MaxPassportRevocationSize)
	}
	return r, nil
}

// Terms returns the contents of the revocation.
func (r *PassportRevocation) Terms() PassportTerms { return r.terms }

// Bytes returns the JCS form.
func (r *PassportRevocation) Bytes() []byte { return r.doc.Bytes() }

// Covers reports whether r revokes everything that other revokes.
func (r *PassportRevocation) Covers(other *PassportRevocation) bool {
	own, others := r.terms, other.terms
	isNew := func(action string) bool { return !slices.Contains(own.Actions, action) }
	return own.Issuer == others.Issuer && own.PassportID == others.PassportID && (own.Hash == nil || bytes.Equal(own.Hash, others.Hash)) &&
		(own.Actions == nil || others.Actions != nil && !slices.ContainsFunc(others.Actions, isNew))
}

// PassportTopic returns the topic of the nth revocation of one passport. They are numbered from 0
// with no gaps.
func PassportTopic(issuer, passportID string, n int) Topic {
	return sha256.Sum256(slices.Concat([]byte("passport\x00"), []byte{byte(n)}, []byte(issuer), []byte{0}, []byte(passportID)))
}

// Decide implements [Event]. Only the issuer's current key may sign. The time is ignored.
func (r *PassportRevocation) Decide(state State, _ time.Time) (Change, error) {
	return r.decide(state, false)
}

// decideVia requires that the peer's allow list covers the issuer.
func (r *PassportRevocation) decideVia(policy PeerPolicy, state State, _ time.Time) (Change, error) {
	if err := policy.CheckAuthority(r.terms.Issuer); err != nil {
		return Change{}, err
	}
	return r.decide(state, true)
}

// decide also accepts a former key's signature if a peer relayed the revocation, because the
// rotation may have arrived first from another peer.
func (r *PassportRevocation) decide(state State, relayed bool) (Change, error) {
	if err := r.checkSigner(state, relayed); err != nil {
		return Change{}, err
	}
	for n := 0; ; n++ {
		change := Change{Topics: []Topic{PassportTopic(r.terms.Issuer, r.terms.PassportID, n)}}
		document, err := latest(state, change.Topics[0])
		switch {
		case err != nil:
			return Change{}, err
		case document == nil && n >= maxPartial && (r.terms.Actions != nil || r.terms.Hash != nil):
			return Change{}, refusal.InvalidRevocation.Errorf("revoked_actions: the passport has been revoked in part %d times; revoke all of it", n)
		case document == nil:
			return change, nil
		}
		earlier, err := ParsePassportRevocation(document)
		if err != nil {
			// Not wrapped: the stored state is at fault, so the error must not look like a refusal.
			return Change{}, fmt.Errorf("a stored passport revocation: %s", err.Error())
		}
		if earlier.Covers(r) {
			change.Repeat = true
			return change, nil
		}
	}
}

func (r *PassportRevocation) checkSigner(state State, relayed bool) error {
	holder, err := state.Holder(r.terms.Issuer)
	if err != nil {
		return err
	} else if holder == "" {
		return refusal.NotFound.Errorf("issuer: no manifest names %.200q", r.terms.Issuer)
	}
	a, err := unretired(state, holder)
	if err != nil {
		return err
	}
	current, _ := a.Keys.Pinned()
	signature, _ := edkey.ParseSignature(r.doc.Text("signature")) // ParsePassportRevocation has checked the format
	switch k := r.signingKey(a); {
	case k.Key.Public == nil || !relayed && k.Key.ID != current.ID:
		return refusal.SignatureInvalid.Errorf("key_id: is not the id of the issuer's current key %.80q", current.ID)
	case !k.Key.Public.Equal(r.signer) && !ed25519.Verify(k.Key.Public, r.doc.Without("signature").Bytes(), signature):
		return refusal.SignatureInvalid.Errorf("signature: was not made by key %.80q", k.Key.ID)
	case k.Revoked:
		return refusal.KeyRevoked.Errorf("signature: key %.80q is revoked", k.Key.ID)
	case !k.Verifies:
		return refusal.KeyRevoked.Errorf("signature: key %.80q no longer verifies signatures", k.Key.ID)
	default:
		r.signer = k.Key.Public
		return nil
	}
}

// signingKey returns the authority's latest key with the id that the revocation names.
func (r *PassportRevocation) signingKey(a *Authority) KeyPeriod {
	id := r.doc.Text("key_id")
	if r.isV1 {
		k, _ := a.Keys.Find(id)
		return KeyPeriod{Key: k.Key, Revoked: k.Revoked, Verifies: true}
	}
	for _, k := range slices.Backward(KeyPeriods(a.Keys)) {
		if k.Key.ID == id {
			return k
		}
	}
	return KeyPeriod{}
}

func (r *PassportRevocation) names() (string, [sha256.Size]byte) {
	return r.terms.Issuer, sha256.Sum256(r.Bytes())
}
