package gate

import (
	"crypto"
	"time"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/internal/pubkey"
)

// A verifiedChain summarizes a chain of passports that has been verified. A
// session token contains this summary instead of the passports, because the
// token's bearer could otherwise present those passports as its own.
type verifiedChain struct {
	Subject `json:"subject"`
	// Root is the key in the first passport, and Holder is the key in the last.
	Root   jwk `json:"root_key,omitzero"`
	Holder jwk `json:"holder_key,omitzero"`
	// Score comes from the first passport, because a delegate can write any
	// score.
	Score        float64   `json:"score,omitzero"`
	ScoreExpires time.Time `json:"score_expires_at,omitzero"`
	Expires      time.Time `json:"expires_at"`
	Links        []link    `json:"passports"`
}

// A link is one passport of a verified chain.
type link struct {
	ID       string    `json:"id"`
	Hash     []byte    `json:"sha256"`
	IssuedAt time.Time `json:"issued_at"`
	// Signer is the issuer's key that signed the passport. It is unset if a
	// holder signed.
	Signer      jwk                   `json:"signer,omitzero"`
	Permissions []passport.Permission `json:"permissions"`
}

func (c *verifiedChain) last() link { return c.Links[len(c.Links)-1] }

func (c *verifiedChain) scoreAt(now time.Time) float64 {
	if !c.ScoreExpires.IsZero() && !now.Before(c.ScoreExpires) {
		return 0
	}
	return c.Score
}

type jwk struct{ key crypto.PublicKey }

func (j jwk) MarshalJSON() ([]byte, error) {
	members, err := pubkey.JWK(j.key)
	return members.Bytes(), err
}

func (j *jwk) UnmarshalJSON(data []byte) (err error) {
	j.key, err = pubkey.ParseJWK(data)
	return err
}
