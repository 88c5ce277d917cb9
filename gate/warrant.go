package gate

import (
	"crypto"
	"time"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/internal/pubkey"
)

// A warrant is what a verified chain of passports gives. A session token holds it in
// place of the passports, which its bearer could otherwise present as its own.
type warrant struct {
	Subject `json:"subject"`
	// Root is the key in the first passport, and Holder that in the last.
	Root   jwk `json:"root_key,omitzero"`
	Holder jwk `json:"holder_key,omitzero"`
	// The score is the first passport's, since a delegate can write any.
	Score        float64   `json:"score,omitzero"`
	ScoreExpires time.Time `json:"score_expires_at,omitzero"`
	Expires      time.Time `json:"expires_at"`
	Links        []link    `json:"passports"`
}

type link struct {
	ID       string    `json:"id"`
	Hash     []byte    `json:"sha256"`
	IssuedAt time.Time `json:"issued_at"`
	// Signer is set if a key of the issuer signed it.
	Signer      jwk                   `json:"signer,omitzero"`
	Permissions []passport.Permission `json:"permissions"`
}

func (w *warrant) last() link { return w.Links[len(w.Links)-1] }

func (w *warrant) scoreAt(now time.Time) float64 {
	if !w.ScoreExpires.IsZero() && !now.Before(w.ScoreExpires) {
		return 0
	}
	return w.Score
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
