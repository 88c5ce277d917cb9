package status

import (
	"crypto/ed25519"
	"crypto/sha512"
	"slices"

	"filippo.io/edwards25519"
)

// KeyFor returns the public key that verifies the status statements about one
// manifest. signer is the key that signed the manifest. The result is nil if
// signer is not a valid Ed25519 key.
//
// The manifest's own key is not used, because it often identifies the subject
// (as a did:key) and a transparency log is public and permanent. Instead the
// key A is blinded, as Tor does for onion services: A' = h·A, where h is the
// SHA-512 of "fednode status key", a zero byte, A and the manifest's ID. Only
// the owner of A can sign for A', the signatures are plain Ed25519, and nothing
// links the two keys without the ID.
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
	scalar, _ := new(edwards25519.Scalar).SetUniformBytes(sum[:]) // fails only if the input is not 64 bytes
	return scalar
}

// A blindedKey is the private key for [KeyFor]. It has no seed, so
// crypto/ed25519 cannot sign with it.
type blindedKey struct {
	scalar *edwards25519.Scalar
	public ed25519.PublicKey
	// prefix seeds the signature nonces. It differs for each blinding factor,
	// because using one nonce with two related keys would reveal both.
	prefix []byte
}

func blindPrivate(key ed25519.PrivateKey, manifestID string) blindedKey {
	expanded := sha512.Sum512(key.Seed())
	scalar, _ := new(edwards25519.Scalar).SetBytesWithClamping(expanded[:32]) // fails only if the input is not 32 bytes
	factor := blindingFactor(new(edwards25519.Point).ScalarBaseMult(scalar).Bytes(), manifestID)
	scalar.Multiply(scalar, factor)
	prefix := sha512.Sum512(slices.Concat([]byte("fednode status nonce\x00"), expanded[32:], factor.Bytes()))
	return blindedKey{scalar, new(edwards25519.Point).ScalarBaseMult(scalar).Bytes(), prefix[:32]}
}

// sign makes an Ed25519 signature as in section 5.1.6 of RFC 8032, from step 2
// on.
func (k blindedKey) sign(message []byte) []byte {
	nonce := hashToScalar(k.prefix, message)
	commitment := new(edwards25519.Point).ScalarBaseMult(nonce).Bytes()
	response := new(edwards25519.Scalar).MultiplyAdd(hashToScalar(commitment, k.public, message), k.scalar, nonce)
	return append(commitment, response.Bytes()...)
}
