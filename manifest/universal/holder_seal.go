package universal

import (
	"crypto"
	"crypto/ecdh"
	"errors"
	"fmt"
	"slices"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/internal/jwe"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// DecryptionKey converts a private key for use in [Evaluator.DecryptionKeys].
// It accepts an X25519 or P-256 key, or an Ed25519 key, which decrypts what was
// sealed to its did:key.
func DecryptionKey(key crypto.PrivateKey) (*ecdh.PrivateKey, error) {
	private, err := pubkey.PrivateAgreement(key)
	if err == nil {
		_, err = pubkey.JWK(private.PublicKey())
	}
	if err != nil {
		return nil, fmt.Errorf("the key %w", err)
	}
	return private, nil
}

// Seal encrypts a facet's entity to the given keys, as a JWE with
// ECDH-ES+A256KW and A256GCM. The holder can decrypt or rekey the facet later
// only if it is one of the recipients.
func (d Draft) Seal(facet string, to ...did.Key) (Draft, error) {
	facets, at, err := d.find(facet)
	switch {
	case err != nil:
		return Draft{}, err
	case len(to) == 0:
		return Draft{}, errors.New("there is no recipient")
	case facets[at].Has("encryptionProfile"):
		return Draft{}, fmt.Errorf("facet %.200q is sealed already", facet)
	case facets[at].Get("entity").Kind() != '{':
		return Draft{}, fmt.Errorf("facet %.200q has no entity to seal", facet)
	}
	sealed, err := seal(facets[at].Get("entity"), to)
	facets[at] = facets[at].WithText("encryptionProfile", shape.EncryptionProfile).With("entity", sealed.Bytes())
	return d.withList("facets", facets), err
}

func seal(entity []byte, to []did.Key) (ijson.Object, error) {
	var recipients []jwe.Recipient
	for _, k := range to {
		key, err := pubkey.Agreement(k.Public)
		if err != nil || k.ID == "" {
			return ijson.Object{}, fmt.Errorf("recipient %.200q needs an id and a key", k.ID)
		}
		if !slices.ContainsFunc(recipients, func(r jwe.Recipient) bool { return r.KeyID == k.ID }) {
			recipients = append(recipients, jwe.Recipient{KeyID: k.ID, Key: key})
		}
	}
	return jwe.Seal(entity, recipients)
}

func (d Draft) sealed(facet string) (*jwe.Message, error) {
	facets, at, err := d.find(facet)
	if err != nil {
		return nil, err
	}
	if !facets[at].Has("encryptionProfile") {
		return nil, fmt.Errorf("facet %.200q is not sealed", facet)
	}
	f := &ijson.Fields{Object: facets[at]}
	message := ijson.Value(f, "entity", ijson.Nested(jwe.Read))
	return message, f.Err()
}

// Recipients returns the ids of the keys that a facet is sealed to.
func (d Draft) Recipients(facet string) ([]string, error) {
	message, err := d.sealed(facet)
	if err != nil {
		return nil, err
	}
	ids := make([]string, len(message.Recipients))
	for i, r := range message.Recipients {
		ids[i] = r.KeyID
	}
	return ids, nil
}

// A Rekeying changes who can read a sealed facet.
type Rekeying struct {
	// Keys must include the private key of a current recipient.
	Keys []*ecdh.PrivateKey
	// To is the complete new list of recipients. If it is empty, nobody can
	// decrypt the facet again.
	To []did.Key
	// Reason is recorded in the manifest, unencrypted.
	Reason string
}

// Rekey encrypts a facet again under a new content key. It records a rotation
// if one recipient is removed and another added, and a revocation if one is
// only removed. Anyone who has an earlier copy of the manifest can still
// decrypt that copy.
func (d Draft) Rekey(facet string, r Rekeying) (Draft, error) {
	message, err := d.sealed(facet)
	if err != nil {
		return Draft{}, err
	}
	contentKey, err := message.Unlock(r.Keys)
	if err != nil {
		return Draft{}, fmt.Errorf("facet %.200q cannot be opened: %w", facet, err)
	}
	entity, err := decrypt(message, contentKey)
	if err != nil {
		return Draft{}, fmt.Errorf("facet %.200q cannot be opened: %w", facet, err)
	}
	sealed, err := seal(entity, r.To)
	facets, at, _ := d.find(facet) // d.sealed has already found it
	facets[at] = facets[at].With("entity", r.annotate(sealed, message.Recipients).Bytes())
	return d.withList("facets", facets), err
}

// annotate records the rotation or revocation in the JWE. It names only the
// first removed recipient, because each of these members takes one key ID.
func (r Rekeying) annotate(sealed ijson.Object, before []jwe.Entry) ijson.Object {
	gone := slices.IndexFunc(before, func(e jwe.Entry) bool {
		return !slices.ContainsFunc(r.To, func(k did.Key) bool { return k.ID == e.KeyID })
	})
	hasNew := slices.ContainsFunc(r.To, func(k did.Key) bool {
		return !slices.ContainsFunc(before, func(e jwe.Entry) bool { return k.ID == e.KeyID })
	})
	switch sealed = sealed.WithText("rotationReason", r.Reason); {
	case gone >= 0 && hasNew:
		return sealed.WithText("previousKid", before[gone].KeyID)
	case gone >= 0:
		return sealed.WithText("revokedRecipientKid", before[gone].KeyID).WithText("revocationAction", "re-encrypted")
	}
	return sealed
}
