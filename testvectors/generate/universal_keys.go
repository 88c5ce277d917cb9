package main

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"math/big"
	"slices"
	"strings"

	"github.com/mr-tron/base58"

	"github.com/fednode/fednode/internal/testdoc"
)

// A role is an identifier, a reference to one of its keys, and that key.
type role struct {
	id, ref string
	key     crypto.Signer
}

var (
	holder, alias, outsider = edRole("holder"), edRole("alias"), edRole("outsider")
	issuer, attester, maker = edRole("issuer"), edRole("attester"), edRole("manufacturer")
	platform, delegate      = edRole("platform"), edRole("delegate")
	wallet, passkey         = p256Role("wallet"), p256Role("passkey")

	webHolder, webIssuer = holder.named("did:web:holder.example"), issuer.named("did:web:issuer.example")
)

// The multicodec prefixes of public keys.
const ed25519Codec, x25519Codec, p256Codec = "\xed\x01", "\xec\x01", "\x80\x24"

func b64(data []byte) string { return base64.RawURLEncoding.EncodeToString(data) }

func digest(data []byte) []byte {
	sum := sha256.Sum256(data)
	return sum[:]
}

func multikey(codec string, public []byte) string {
	return "z" + base58.Encode(append([]byte(codec), public...))
}

// keyRole has a short fragment, as the specification's examples do, which keeps the file small.
func keyRole(multibase string, key crypto.Signer) role {
	return role{key: key}.named("did:key:" + multibase)
}

func edRole(name string) role {
	key := testdoc.NewKey(name)
	return keyRole(multikey(ed25519Codec, key.Public()), key.Private)
}

func p256Role(name string) role {
	key := must(ecdsa.ParseRawPrivateKey(elliptic.P256(), digest([]byte(name))))
	point := must(key.PublicKey.Bytes())
	return keyRole(multikey(p256Codec, append([]byte{2 | point[64]&1}, point[1:33]...)), key)
}

// named is the same key under another identifier.
func (r role) named(id string) role { return role{id, id + "#key-1", r.key} }

// posingAs has the identifiers of other, and not its key.
func (r role) posingAs(other role) role { return role{other.id, other.ref, r.key} }

// inFull has the fragment that the did:key method gives.
func (r role) inFull() role {
	return role{r.id, r.id + "#" + strings.TrimPrefix(r.id, "did:key:"), r.key}
}

func (r role) asJWK() role {
	id := "did:jwk:" + b64(r.jwk().JCS())
	return role{id, id + "#0", r.key}
}

func p256JWK(point []byte) doc {
	return doc{"kty": "EC", "crv": "P-256", "x": b64(point[1:33]), "y": b64(point[33:])}
}

// jwk has only the members that an RFC 7638 thumbprint covers.
func (r role) jwk() doc {
	if key, isP256 := r.key.(*ecdsa.PrivateKey); isP256 {
		return p256JWK(must(key.PublicKey.Bytes()))
	}
	return doc{"kty": "OKP", "crv": "Ed25519", "x": b64(r.key.Public().(ed25519.PublicKey))}
}

func (r role) thumbprint() string { return b64(digest(r.jwk().JCS())) }

func spki(public crypto.PublicKey) string {
	return base64.StdEncoding.EncodeToString(must(x509.MarshalPKIXPublicKey(public)))
}

func (r role) method() doc {
	return doc{"id": r.ref, "type": "JsonWebKey", "controller": r.id, "publicKeyJwk": r.jwk()}
}

// document is a DID document that lists the key under these relationships.
func (r role) document(relationships ...string) doc {
	document := doc{"id": r.id, "verificationMethod": []doc{r.method()}}
	for _, name := range relationships {
		document[name] = []string{r.ref}
	}
	return document
}

// marked is a document whose key, good for any signature, has one more member.
func (r role) marked(member string, value any) doc {
	return r.document("authentication", "assertionMethod").With("verificationMethod", []doc{r.method().With(member, value)})
}

func (r role) alg() string {
	if _, isP256 := r.key.(*ecdsa.PrivateKey); isP256 {
		return "ES256"
	}
	return "EdDSA"
}

// signDER signs as WebAuthn does. With no source of randomness, ECDSA follows RFC 6979.
func (r role) signDER(message []byte) []byte {
	if r.alg() == "ES256" {
		return must(r.key.Sign(nil, digest(message), crypto.SHA256))
	}
	return must(r.key.Sign(nil, message, crypto.Hash(0)))
}

// sign signs as JOSE does, in base64url.
func (r role) sign(message string) string {
	signature := r.signDER([]byte(message))
	if r.alg() == "ES256" {
		var pair struct{ R, S *big.Int }
		must(asn1.Unmarshal(signature, &pair))
		signature = append(pair.R.FillBytes(make([]byte, 32)), pair.S.FillBytes(make([]byte, 32))...)
	}
	return b64(signature)
}

func signingInput(m doc) []byte {
	return m.Without("signature", "presentationProof", "postQuantumSignature").JCS()
}

// signs adds a signature of Profile A, with these members changed.
func (r role) signs(m doc, changes ...doc) doc {
	signature := doc{"algorithm": "Ed25519", "canonicalization": "JCS-RFC8785", "keyRef": r.ref, "value": r.sign(string(signingInput(m)))}
	return m.With("signature", merged(signature, merged(changes...)))
}

// owns signs a manifest about the role itself.
func (r role) owns(m doc, changes ...doc) doc { return r.signs(m.With("subject", r.id), changes...) }

// embedded is the member of a signature that carries the key.
func (r role) embedded() doc { return doc{"publicKeySpkiB64": spki(r.key.Public())} }

// proving is the did-auth proof for a manifest.
func (r role) proving(m doc, nonce, audience string) doc {
	return doc{
		"proofType": "did-auth", "challenge": nonce, "audience": audience, "created": at(0),
		"proofValue": r.sign(string(digest(signingInput(m))) + nonce + audience + at(0)),
	}
}

// answered is m as the holder shows it to the venue that challenged it.
func answered(m doc) doc {
	return holder.signs(m).With("presentationProof", holder.proving(m, challenge, venue))
}

func (r role) jws(header, payload doc) string {
	input := b64(merged(doc{"alg": r.alg()}, header).JCS()) + "." + b64(payload.JCS())
	return input + "." + r.sign(input)
}

func (r role) jwt(payload doc) string { return r.jws(doc{"kid": r.ref}, payload) }

// unsecured is a JWT with no signature.
func unsecured(header, payload doc) string {
	return b64(header.With("alg", "none").JCS()) + "." + b64(payload.JCS()) + "."
}

// repacked is a JWT with another payload under its signature.
func repacked(jwt string, payload doc) string {
	parts := strings.Split(jwt, ".")
	return parts[0] + "." + b64(payload.JCS()) + "." + parts[2]
}

// secures adds an eddsa-jcs-2022 proof, with these options changed before it is made.
func (r role) secures(document doc, changes ...doc) doc {
	options := merged(doc{
		"@context": document["@context"], "type": "DataIntegrityProof", "cryptosuite": "eddsa-jcs-2022",
		"verificationMethod": r.ref, "proofPurpose": "assertionMethod",
	}, merged(changes...))
	signature := r.signDER(slices.Concat(digest(options.JCS()), digest(document.JCS())))
	return document.With("proof", options.With("proofValue", "z"+base58.Encode(signature)))
}
