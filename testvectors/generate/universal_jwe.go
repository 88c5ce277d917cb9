package main

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/sha512"
	"encoding/binary"
	"slices"

	josecipher "github.com/go-jose/go-jose/v4/cipher"
)

// A recipient is a key for key agreement.
type recipient struct {
	kid string
	key *ecdh.PrivateKey
}

func newRecipient(name string, curve ecdh.Curve) recipient {
	return recipient{"did:web:" + name + ".example#agree-1", must(curve.NewPrivateKey(digest([]byte(name))))}
}

var clinic, pharmacy = newRecipient("clinic", ecdh.X25519()), newRecipient("pharmacy", ecdh.P256())

func (r recipient) public() doc {
	if r.key.Curve() == ecdh.P256() {
		return p256JWK(r.key.PublicKey().Bytes())
	}
	return doc{"kty": "OKP", "crv": "X25519", "x": b64(r.key.PublicKey().Bytes())}
}

func (r recipient) private() doc { return r.public().With("d", b64(r.key.Bytes())) }

const keyWrap = "ECDH-ES+A256KW"

var baseline = doc{"alg": keyWrap, "enc": "A256GCM"}

// wrap is the entry of recipients that gives r the content key.
func (r recipient) wrap(contentKey []byte, partyU, partyV string) doc {
	ephemeral := newRecipient("ephemeral "+b64(contentKey)+r.kid, r.key.Curve())
	// One round of the Concat KDF gives all 256 bits: RFC 7518, section 4.6.2.
	input := append([]byte{0, 0, 0, 1}, must(ephemeral.key.ECDH(r.key.PublicKey()))...)
	for _, field := range []string{keyWrap, partyU, partyV} {
		input = append(binary.BigEndian.AppendUint32(input, uint32(len(field))), field...)
	}
	wrapping := must(aes.NewCipher(digest(binary.BigEndian.AppendUint32(input, 256))))
	header := doc{"kid": r.kid, "epk": ephemeral.public()}
	if partyU != "" {
		header["apu"], header["apv"] = b64([]byte(partyU)), b64([]byte(partyV))
	}
	return doc{"header": header, "encrypted_key": b64(must(josecipher.KeyWrap(wrapping, contentKey)))}
}

func contentKeyOf(facetID string) []byte { return digest([]byte("content key " + facetID)) }

// encrypted is a facet's entity under the baseline algorithms, whatever the header says.
func encrypted(facetID, ivName string, header doc, to ...recipient) doc {
	key, iv, protected := contentKeyOf(facetID), digest([]byte(ivName))[:12], b64(header.JCS())
	out := must(cipher.NewGCM(must(aes.NewCipher(key)))).Seal(nil, iv, entityOf(facetID).JCS(), []byte(protected))
	recipients := []doc{}
	for _, r := range to {
		recipients = append(recipients, r.wrap(key, "", ""))
	}
	end := len(out) - 16
	return doc{"protected": protected, "recipients": recipients, "iv": b64(iv), "ciphertext": b64(out[:end]), "tag": b64(out[end:])}
}

func jwe(header doc, to ...recipient) doc { return encrypted(profile, "iv 1", header, to...) }

func sealedFacet(id string, entity doc) doc {
	return merged(facet(id), doc{"encryptionProfile": "jwe-inline-v1", "entity": entity})
}

func sealedAs(entity doc) doc { return offering(sealedFacet(profile, entity)) }

func encryptions() []umVector {
	sealed, read := jwe(baseline, clinic), merged(accepted, profileRead)
	noKey, broken := withheld("opaque", "crypto:no-decryption-key"), withheld("opaque", "crypto:decryption-failed")
	unsupported := withheld("opaque", "crypto:unsupported-algorithm")
	atClinic := func(name string, entity, receipt doc) umVector {
		return byHolder(name, sealedAs(entity), receipt).withKeys(clinic.private())
	}
	// An Ed25519 did:key agrees keys with the same scalar on X25519.
	seed := digest([]byte("alias"))
	scalar := sha512.Sum512(seed)
	twin := must(ecdh.X25519().NewPrivateKey(scalar[:32]))
	converted := recipient{alias.id + "#" + multikey(x25519Codec, twin.PublicKey().Bytes()), twin}

	return slices.Concat([]umVector{
		atClinic("X25519", sealed, read),
		byHolder("P-256, the second recipient", sealedAs(jwe(baseline, clinic, pharmacy)), read).withKeys(pharmacy.private()),
		byHolder("to an Ed25519 did:key", sealedAs(jwe(baseline, converted)), read).withKeys(alias.jwk().With("d", b64(seed))),
		atClinic("apu and apv", sealed.With("recipients", []doc{clinic.wrap(contentKeyOf(profile), "holder", "clinic")}), read),
		byHolder("no key", sealedAs(sealed), noKey),
		atClinic("for another recipient", jwe(baseline, newRecipient("venue", ecdh.X25519())), noKey),
		atClinic("every recipient revoked", jwe(baseline), noKey),
		atClinic("another ciphertext", sealed.With("ciphertext", encrypted(profile, "iv 2", baseline)["ciphertext"]), broken),
		atClinic("another tag", sealed.With("tag", b64(make([]byte, 16))), broken),
		atClinic("another alg", jwe(baseline.With("alg", "RSA-OAEP-256"), clinic), unsupported),
		atClinic("zip", jwe(baseline.With("zip", "DEF"), clinic), unsupported),
		atClinic("crit", jwe(merged(baseline, doc{"crit": []string{"x"}, "x": 1}), clinic), unsupported),
		byHolder("a key and no consent", sealedAs(sealed).Without("consents"), withheld("consent-missing", "consent:missing")).
			withKeys(clinic.private()),
		atClinic("a key, for another purpose", sealed, denied("purpose-mismatch")).given("intendedPurpose", "marketing"),
	}, isolations())
}

func isolations() []umVector {
	isolated := func(name string, second doc, receipt ...doc) umVector {
		m := offering(sealedFacet(profile, jwe(baseline, clinic)), second)
		return byHolder(name, m, receipt...).withKeys(clinic.private(), pharmacy.private()).listing("isolatedFacets", profile, health)
	}
	violated := rejected("crypto:isolation-violated")
	return []umVector{
		isolated("isolated facets", sealedFacet(health, encrypted(health, "iv 2", baseline, pharmacy)),
			accepted, facetsAre(facetRead(profile), facetRead(health))),
		isolated("isolated facets with one recipient", sealedFacet(health, encrypted(health, "iv 2", baseline, clinic)), violated),
		isolated("isolated facets with one iv", sealedFacet(health, encrypted(health, "iv 1", baseline, pharmacy)), violated),
		isolated("an isolated facet in the clear", facet(health), violated),
	}
}
