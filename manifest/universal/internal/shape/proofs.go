package shape

import (
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
)

// The pair that names Signature Profile A.
const (
	Algorithm        = "Ed25519"
	Canonicalization = "JCS-RFC8785"
)

// A Signature is a manifest's signature member. None of its fields is covered
// by the signature.
type Signature struct {
	Algorithm, Canonicalization string
	// The rest is read for Profile A only.
	KeyRef, Value, EmbeddedKey  string
	StatusRef, RevocationCursor string
}

// IsProfileA reports whether the signature is of the one supported profile.
func (s Signature) IsProfileA() bool {
	return s.Algorithm == Algorithm && s.Canonicalization == Canonicalization
}

// ReadSignature reads a signature object.
func ReadSignature(f *ijson.Fields) Signature {
	s := Signature{
		Algorithm:        ijson.Text(f, "algorithm", syntax.NonEmpty),
		Canonicalization: ijson.Text(f, "canonicalization", syntax.NonEmpty),
	}
	if s.IsProfileA() {
		s.KeyRef = ijson.Text(f, "keyRef", syntax.NonEmpty)
		s.Value = ijson.Text(f, "value", syntax.NonEmpty)
		s.EmbeddedKey = ijson.OptionalText(f, "publicKeySpkiB64", syntax.NonEmpty)
		s.StatusRef = ijson.OptionalText(f, "statusRef", syntax.URI)
		s.RevocationCursor = ijson.OptionalText(f, "revocationCursor", syntax.AnyText)
		optionalTime(f, "created")
	}
	return s
}

// DIDAuth is the one type of presentation proof that has a finished profile.
const DIDAuth = "did-auth"

// A Presentation is a presentationProof.
type Presentation struct {
	Type, Challenge, Audience, Value string
	Created                          time.Time
	// CreatedText is Created as it was written, which is what is signed.
	CreatedText string
}

func readPresentation(f *ijson.Fields) *Presentation {
	return &Presentation{
		Type:        ijson.Text(f, "proofType", syntax.OneOf(DIDAuth, "sd-jwt-kb", "bbs-derived")),
		Challenge:   ijson.Text(f, "challenge", syntax.NonEmpty),
		Audience:    ijson.Text(f, "audience", syntax.NonEmpty),
		Created:     ijson.Text(f, "created", syntax.Time),
		CreatedText: f.Text("created"),
		Value:       ijson.Text(f, "proofValue", syntax.NonEmpty),
	}
}

// A Liveness is a livenessAttestation.
type Liveness struct {
	Type, Value, Method, Attester string
	AttestedAt, ValidUntil        time.Time
	// AttestedAtText is AttestedAt as it was written, which is what is signed.
	AttestedAtText string
	// UserVerified is what the holder claims, and is not verified. It is nil if
	// the member is absent.
	UserVerified *bool
}

func readLiveness(f *ijson.Fields) *Liveness {
	l := &Liveness{
		Type:           ijson.Text(f, "proofType", syntax.NonEmpty),
		AttestedAt:     ijson.Text(f, "attestedAt", syntax.Time),
		AttestedAtText: f.Text("attestedAt"),
		ValidUntil:     ijson.Text(f, "validUntil", syntax.Time),
		Value:          ijson.Text(f, "proofValue", syntax.NonEmpty),
		Method:         ijson.OptionalText(f, "method", syntax.AnyText),
		Attester:       ijson.OptionalText(f, "attester", syntax.AnyText),
	}
	if f.Has("userVerified") {
		l.UserVerified = new(ijson.Value(f, "userVerified", ijson.Bool))
	}
	return l
}
