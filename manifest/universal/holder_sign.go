package universal

import (
	"cmp"
	"context"
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"time"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/internal/profilea"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// DefaultValidity is the lifetime of a manifest for which none is given.
const DefaultValidity = 24 * time.Hour

// A Signer is a private key, with the reference by which verifiers find its
// public key.
type Signer struct {
	Key crypto.Signer
	// Ref is a DID URL, an HTTPS URL or "entity_uri#key_id". The default is the
	// draft's own keyRef, or else the key's did:key.
	Ref string
}

// Terms are the options for signing a draft. All but Key are optional.
type Terms struct {
	// Signer signs the manifest, and must have an Ed25519 key.
	Signer
	// Others are the further keys that holder binding needs: those of bound DIDs,
	// and those that credentials name in their cnf claim.
	Others []Signer

	Now time.Time
	// ValidFor, if set, replaces the draft's dates: the manifest is issued at Now
	// and lasts this long.
	ValidFor time.Duration
	// NewID gives the manifest a new @id, so that its status is independent of
	// the old manifest's.
	NewID bool
	// StatusRef is the URL at which the manifest's status can be queried. The
	// default is the draft's own, as long as the ID and the key do not change.
	StatusRef string

	// Challenge and Audience come from a verifier. If they are set, the manifest
	// gets a presentation proof that answers them.
	Challenge, Audience string
}

// ID returns the draft's @id, which is empty until it is first signed.
func (d Draft) ID() string { return d.doc.Text("@id") }

// RequiredTrustTier returns the minimum trust tier that the manifest as a whole
// requires.
func (d Draft) RequiredTrustTier() int {
	tier, _ := shape.Tier(d.doc.Get("requiredTrustTier")) // Sign rejects an invalid tier
	return tier
}

// PublicKey returns the key that signed the draft, if the signature embeds it
// or names it by a did:key or did:jwk. Otherwise it returns nil.
func (d Draft) PublicKey() ed25519.PublicKey {
	signature, _ := ijson.Inner(d.doc.Get("signature"))
	if key, err := parseEmbedded(signature.Text("publicKeySpkiB64")); err == nil {
		return key
	}
	key, _ := localKey(signature.Text("keyRef")).(ed25519.PublicKey)
	return key
}

// localKey returns the key in a did:key or a did:jwk, and nil for anything else.
func localKey(ref string) crypto.PublicKey {
	doc, err := did.Local{}.Resolve(context.Background(), did.Base(ref))
	if err != nil {
		return nil
	}
	return doc.Keys[0].Public
}

// Sign fills in the missing required members, makes the holder binding proofs,
// and returns the signed manifest in JCS form (RFC 8785). It fails if the
// result would be malformed.
func (d Draft) Sign(t Terms) ([]byte, error) {
	if t.Key == nil {
		return nil, errors.New("there is no key to sign with")
	}
	public, err := edkey.Public(t.Key)
	if err != nil {
		return nil, err
	}
	if t.Ref, err = d.keyRef(t.Ref, public); err != nil {
		return nil, err
	}
	if t.Now.IsZero() {
		t.Now = time.Now().Truncate(time.Second)
	}
	before := d.PublicKey()
	old, _ := ijson.Inner(d.doc.Get("signature"))
	if d, err = d.complete(t).bind(t); err != nil {
		return nil, err
	}
	signature, err := profilea.Sign(t.Key, t.Ref, shape.SigningInput(d.doc), t.Now)
	if err != nil {
		return nil, err
	}
	signature = signature.WithText("statusRef", t.StatusRef)
	if t.StatusRef == "" && !t.NewID && (before == nil || before.Equal(public)) {
		signature = signature.WithText("statusRef", old.Text("statusRef")).WithText("revocationCursor", old.Text("revocationCursor"))
	}
	doc, err := t.answer(d.doc.With("signature", signature.Bytes()))
	if err != nil {
		return nil, err
	}
	data := doc.Bytes()
	if err := checkWhole(data); err != nil {
		return nil, err
	}
	return data, nil
}

func checkWhole(data []byte) error {
	doc, err := shape.Decode(data)
	if err != nil {
		return err
	}
	m, err := shape.Read(doc)
	if err != nil {
		return err
	}
	return cmp.Or(shape.CheckStrictly(m), checkLifespan(m))
}

// keyRef chooses the signature's keyRef. It fails if the reference is known to
// name a different key from the one that signs.
func (d Draft) keyRef(ref string, key ed25519.PublicKey) (string, error) {
	signature, _ := ijson.Inner(d.doc.Get("signature"))
	old := signature.Text("keyRef")
	switch before := d.PublicKey(); {
	case ref != "":
	case old != "" && (before == nil || before.Equal(key)):
		ref = old
	case old != "" && localKey(old) == nil:
		return "", fmt.Errorf("signature.keyRef: %.200q names another key, so the new one needs a reference", old)
	default:
		own, err := did.FromKey(key)
		return own.ID, err
	}
	if named := localKey(ref); named != nil && !pubkey.Equal(named, key) {
		return "", fmt.Errorf("signature.keyRef: %.200q is another key", ref)
	}
	if _, err := syntax.URI(ref); err != nil {
		return "", fmt.Errorf("signature.keyRef: %w", err)
	}
	return ref, nil
}

// complete fills in the missing required members, and drops the proofs that a
// new signature would invalidate.
func (d Draft) complete(t Terms) Draft {
	doc := d.doc.Without("presentationProof", "postQuantumSignature")
	if t.NewID {
		doc = doc.Without("@id")
	}
	if t.ValidFor != 0 {
		doc = doc.Without("issuedAt", "expiresAt")
	}
	doc = withDefault(doc, "manifestVersion", ijson.String(shape.V04))
	doc = withDefault(doc, "@context", texts(shape.Namespace(doc.Text("manifestVersion"))))
	doc = withDefault(doc, "@type", texts("um:Manifest"))
	doc = withDefault(doc, "@id", ijson.String(newID()))
	doc = withDefault(doc, "subject", ijson.String(did.Base(t.Ref)))
	doc = withDefault(doc, "issuedAt", ijson.String(syntax.FormatTime(t.Now)))
	return Draft{withDefault(doc, "expiresAt", ijson.String(syntax.FormatTime(t.Now.Add(cmp.Or(t.ValidFor, DefaultValidity)))))}
}

// answer adds a did-auth presentation proof, if there is a challenge.
func (t Terms) answer(doc ijson.Object) (ijson.Object, error) {
	switch {
	case t.Challenge == "" && t.Audience == "":
		return doc, nil
	case t.Challenge == "" || t.Audience == "":
		return doc, errors.New("a challenge and an audience go together")
	case doc.Text("manifestVersion") == shape.V03:
		return doc, errors.New("a v0.3 manifest cannot answer a challenge")
	}
	created := syntax.FormatTime(t.Now)
	value, err := edkey.Sign(t.Key, presentationInput(doc, t.Challenge, t.Audience, created))
	proof := ijson.Object{}.WithText("proofType", shape.DIDAuth).WithText("challenge", t.Challenge).WithText("audience", t.Audience).
		WithText("created", created).WithText("proofValue", value)
	return doc.With("presentationProof", proof.Bytes()), err
}
