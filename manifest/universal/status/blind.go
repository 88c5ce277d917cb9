package status

import (
	"crypto/ed25519"
	"crypto/sha512"
	"slices"

	"filippo.io/edwards25519"
)

// KeyFor returns the key that signs the statements about one manifest, or nil
// if signer is not an Ed25519 key.
//
// The manifest's own key would not do: it often is the subject, as a did:key,
// and a log is public and for ever. So it is blinded, as Tor does for onion
// services: A' = h·A, where h is the SHA-512 of "fednode status key", a zero, A
// and the manifest's id. Only the owner of A can sign for A', the signatures are
// plain Ed25519, and without the id nothing links the two.
func KeyFor(manifestID string, signer ed25519.PublicKey) ed25519.PublicKey {
	point, err := new(edwards25519.Point).SetBytes(signer)
	if err != nil {
		return nil
	}
	return point.ScalarMult(blindingFactor(signer, manifestID), point).Bytes()
}

func blindingFactor(signer ed25519.PublicKey, manifestID string) *edwards25519.Scalar {
	return hashToScalar([]byte("fednode status key\x00"), signer, []byte(manifestID))
}

func hashToScalar(parts ...[]byte) *edwards25519.Scalar {
	sum := sha512.Sum512(slices.Concat(parts...))
	scalar, _ := new(edwards25519.Scalar).SetUniformBytes(sum[:]) // it fails only for another length
	return scalar
}

// A blindedKey has no seed, so crypto/ed25519 cannot sign with it.
type blindedKey struct {
	scalar *edwards25519.Scalar
	public ed25519.PublicKey
	// prefix makes nonces, and differs for each factor: one nonce under two
	// related keys would give both away.
	prefix []byte
}

func blindPrivate(key ed25519.PrivateKey, manifestID string) blindedKey {
	expanded := sha512.Sum512(key.Seed())
	scalar, _ := new(edwards25519.Scalar).SetBytesWithClamping(expanded[:32]) // as above
	factor := blindingFactor(new(edwards25519.Point).ScalarBaseMult(scalar).Bytes(), manifestID)
	scalar.Multiply(scalar, factor)
	prefix := sha512.Sum512(slices.Concat([]byte("fednode status nonce\x00"), expanded[32:], factor.Bytes()))
	return blindedKey{scalar, new(edwards25519.Point).ScalarBaseMult(scalar).Bytes(), prefix[:32]}
}

// sign is section 5.1.6 of RFC 8032, from its second step.
func (k blindedKey) sign(message []byte) []byte {
	nonce := hashToScalar(k.prefix, message)
	commitment := new(edwards25519.Point).ScalarBaseMult(nonce).Bytes()
	response := new(edwards25519.Scalar).MultiplyAdd(hashToScalar(commitment, k.public, message), k.scalar, nonce)
	return append(commitment, response.Bytes()...)
}
