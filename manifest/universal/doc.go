// Package universal evaluates and issues Universal Manifests
// (https://universalmanifest.net), versions 0.3 and 0.4, with the Tier-1
// binding profile. It needs no node.
//
// A Universal Manifest is a JSON-LD document, signed with Ed25519, that a
// holder presents to an evaluator. It carries facets (pieces of data), consents
// that say how each facet may be used, claims with their proofs, and
// delegations to agents. It is a different format from the Spec-04 manifest of
// package manifest.
//
// An [Evaluator] takes a manifest through six stages, and returns a [Receipt]
// of what it did. Each stage is in the files that have its number:
//
//  1. Arrive: parse the document, within size limits.
//  2. Verify: check the signature, dates and status, and then the proofs that
//     bind the manifest to its holder.
//  3. Project: keep the facets that were asked for.
//  4. Consent: check each facet's consents and its floors (the minimum trust
//     tier, assurance and liveness), and only then decrypt it.
//  5. Compose: decide the outcome.
//  6. Receipt: record the result of every check.
//
// What was not verified is never reported as verified, and grants nothing. No
// JSON-LD context is fetched or expanded: each member means what the manifest's
// version of the specification says.
//
// A holder starts from [NewDraft] or [ParseDraft], and ends with [Draft.Sign].
//
// References such as "section 2.3.5", "T1.5.2" (the Tier-1 profile) and "part
// O3" are to version 0.4 of the specification.
//
// The context's members, the limits and the reason codes are in
// docs/reference/universal-manifest.md.
//
// # Evaluating with a node's keys
//
//	node, err := umclient.New(client.Config{URL: nodeURL, VKey: logKey})
//	…
//	e := universal.Evaluator{Keys: did.First(node.Keys(), did.Web(nil))}
//	result := e.Evaluate(ctx, manifest, universal.Context{IntendedPurpose: "check-in"})
//	profile := result.Entities["urn:um:facet:profile"] // nil unless it was processed
//
// Use result.Attributes, which contains only what issuers signed, instead of a claim's
// own members. The clock and the key and status resolvers are fields of [Evaluator].
// These packages do the related work:
//
//   - did resolves keys.
//   - status has status statements, a client for status endpoints, and Strictest.
//   - receipt signs receipts with a Chain, and checks them with a Verifier.
//   - session runs a bilateral session over any transport.
//   - client/umclient embeds the ordinary client. It adds Keys, Evaluate, Exchange,
//     SetStatus and the other calls to a node's services.
//
// # Input and keys
//
// These members of a [Context] come from the conformance suite: "now", "omitProcessedAt",
// "verifierChallenge", "verifierAudience", "maxSupportedTrustTier", "intendedScope" and
// "presentedAssuranceClass".
//
// Sizes are counted in UTF-8 with LF line endings, so a byte-order mark, UTF-16 and CRLF
// do not change a receipt.
//
// A manifest is rejected if its signing key is known to be unusable, which means one of
// these:
//
//   - The key is missing from its document, is not listed under "authentication" or
//     "assertionMethod", is marked "revoked", or is past "expires".
//   - The document's URL answers 410.
//   - In the registry, the key is rotated, revoked or retired, or its manifest has
//     expired.
//
// # Reaching Tier 1
//
// A claim is "verified" if all the following are true. It is "failed" if something is
// proven wrong, and "unverified" if something is merely missing, untrusted or
// unreachable.
//
//  1. The manifest's key resolves, and belongs to the subject.
//  2. The claim's type is "identity.crossDidBinding", is one of the four category trust
//     types, starts with "membership." or "personhood.", or is in "claimTypes".
//  3. Every entry of "claimProof" verifies. At least one has a credential that the
//     claim's issuer signed with an "assertionMethod" key. The issuer is not the subject.
//  4. Each credential names the subject, or names no URI and confirms one of the
//     subject's "authentication" keys in "cnf". None is expired, or known to be revoked
//     or suspended.
//  5. No member of the claim differs from the credential's member of the same name.
//     Members that the credential lacks are listed in "unattestedMembers".
//  6. The claim's "holderBinding" verifies.
//
// Three kinds of claim have their own rules:
//
//   - A cross-DID binding needs no "holderBinding". It needs a credential from a trusted
//     attester, whose "boundDids" includes all the claim's DIDs. Merely naming an
//     attester proves nothing.
//   - A "categoryAttestation" needs a trusted issuer and a signed "category". Its status
//     must be "active" if it has a "statusRef" or a status list, or if the category is
//     high-impact.
//   - A "serviceCategoryClaim" needs no proof of its own, and is verified by an
//     attestation of its category. A high-impact claim without one is "failed".
//
// # Proof formats
//
// The specification leaves these formats open.
//
//   - JWT credential: "proofValue" is a compact JWT, signed with EdDSA or ES256, that has
//     a "vc" claim, a "credentialSubject" or a "vct".
//   - SD-JWT credential: "proofValue" is "JWT~DISCLOSURE~…~", using SHA-256. A key
//     binding JWT, at most an hour old, may follow. The JWT has a "vct", an "_sd", or a
//     "typ" that ends in "sd-jwt".
//   - Data Integrity: the entry is a credential or a presentation with one
//     "eddsa-jcs-2022" proof.
//   - Presentation: it is a Data Integrity presentation, or a JWT with a "vp" claim,
//     signed with one of the subject's "authentication" keys. Its credentials may have
//     any format above, enveloped or not. If it and the context both have a challenge or
//     an audience, they must match. The manifest's "@id" may stand in for the challenge.
//   - "reciprocal-control": each proof is the base64url signature of the UTF-8 "@id". An
//     ES256 signature is r followed by s.
//   - "sd-jwt-kb": the key is "cnf.jwk", or "cnf.jkt" with the key in the key binding
//     JWT's header. The context must have a challenge and an audience.
//   - Liveness, "webauthn-uv": "proofValue" is the JSON of a "PublicKeyCredential" or of
//     its "response", in base64url. The challenge is subject‖"attestedAt", or the SHA-256
//     of that. The user must be present and verified, and the relying party must match
//     the origin.
//   - Liveness, any other type: it is the base64url signature of subject‖"attestedAt". It
//     never proves user verification.
//   - Device attestation: it is a credential with the same "deviceClass" and "modelHash".
//     Its subject is the device's "@id", or the authenticator's key as a "did:key", a
//     "did:jwk" or a "cnf".
//
// A liveness proof is checked with the keys of its "attester", or of the subject if it
// names none. It counts only in a manifest that the subject signed, and meets a floor
// only if it is verified. With user verification, it gives the class "hardware-uv". It
// gives "hardware-bound" if a verified device attestation covers the same key, and the
// authenticator does not mark that key as eligible for backup.
//
// # The receipt
//
// A receipt has the specification's members, plus "signerAuthorization",
// "delegationStatuses", "actorStatus" and "deviceStatuses". It contains ids, names and
// types, but no facet data.
//
// A facet reports the first check that it fails, in this order: a required tier above 1,
// encryption, consent, its required tier, assurance, liveness, and its unlock window. The
// last three are all reported as "assuranceInsufficient". A consent that is not yet in
// force is reported as "expired".
//
// A claim is "trustTierUnsupported" if it requires a higher tier than its form or the
// evaluator allows. An example is a claim that requires Tier 1 and has no holder binding.
// Its "tier" is then the highest that it could have reached, and does not mean that it
// was verified.
//
// If the context has no challenge, even a valid presentation proof is reported as
// "absent", and is listed in "unprocessedEntries".
//
// # Conformance
//
// Each item starts with its section of version 0.4.
//
//   - 1.2–1.4 Envelope. Verified: every required member, and that ids are distinct. As in
//     the schema, an entity needs no "@id", and an unknown pointer needs no "target".
//   - 1.6 Signature. Verified: Profile A, key resolution and the substitution check.
//     Other profiles are rejected. "postQuantumSignature" is ignored.
//   - 1.7, O1 Encodings. Verified: JSON-LD. CBOR-LD is refused.
//   - 2.3, 2.4 Encrypted facets. Verified: "ECDH-ES+A256KW" with "A256GCM", on X25519 and
//     P-256. Isolation is checked only by "kid" and "iv". Facets with other algorithms,
//     "zip" or "crit" stay encrypted.
//   - 3.1 Stages. Verified: all six, with 60 s of clock skew.
//   - 1.4.4, 3.1.4 Consent. Verified: scope, exact purpose, dates, withdrawal and
//     conditions. Every consent must pass. Write scopes are matched, but no write is
//     performed.
//   - 6.3 Limits. Verified: those that the manual lists.
//   - 6.4.3, T1.5 Claim proofs. Verified: the seven steps. Proofs by URI, other suites
//     and status lists are not read.
//   - 6.4.4 Cross-DID binding. Verified: by a trusted attester.
//   - 6.4.5 Tiers. Verified: at all three levels, and never downgraded.
//   - T2, T3. "bindingProof" and "ceremonyProof" are checked for shape, and give
//     "trustTierUnsupported".
//   - 6.5, O7, O9.3 Delegation. Verified: expiry, scopes, "capabilityDelegation" and
//     "actorState". "livenessEndpoint" is not called.
//   - 6.10 Context. Verified: the namespace must be named. No context is fetched or
//     expanded. Other contexts are listed as unprocessed.
//   - T1.1 Holder binding. Verified: "sd-jwt-kb" and "reciprocal-control".
//     "bbs-holder-commitment" is checked for shape, and gives "unsupported-mode".
//   - T1.2 Presentation. Verified: "did-auth". "sd-jwt-kb" and "bbs-derived" fail.
//   - T1.3 Liveness. Verified: "webauthn-uv", plain signatures, and both floors. Not
//     supported: WebAuthn with RSA.
//   - T1.6.4 Version 0.3. Verified: all six stages, at Tier 0, with the "unbound-claims"
//     warning. It cannot answer a challenge.
//   - O2 Status. Verified: the schema, conditional requests, the minimum cursor and the
//     reason codes.
//   - O3 Receipts. Verified: chains, typed events, session keys and anchors. Not
//     supported: anchors in other kinds of log.
//   - O4 Sessions. Verified: the state machine and paired receipts, over HTTP. Not
//     supported: bindings to NFC, BLE and QR.
//   - O5 Federation. Verified: discovery, failover and the most restrictive answer. Not
//     supported: replication to resolvers that are not fednodes.
//   - O4.5 Unlock windows. Verified: dates, lifetimes and a fresh challenge, for facets
//     with a floor.
//   - O8 Category trust. Verified: pairing. "trustWeight" is lowered to the earned
//     weight, and an unknown weight counts as "hint".
//   - O9.1 Sensors. Verified: keys in "scope", matched literally.
//   - O9.2 Devices. Verified: attestations that are credentials. A malformed one fails
//     only its own device. TPM and FIDO objects are "unverified".
//   - 7.2, O2.6, O12–O14. Their members are ignored, and their conditions fail closed.
//
// fednode is stricter than the specification in these ways:
//
//   - A credential that was issued to a "boundDid" does not count. Reciprocal proofs sign
//     only the manifest's id, so anyone who has seen them could copy them.
//   - A manifest is rejected if the "principal" of its "actorState" is not the subject,
//     or if the "delegationRef" does not name its delegate.
//   - A manifest is rejected if the subject is known to have revoked its key, whichever
//     "keyRef" names that key.
//   - An unlock window counts as idle from the moment that it is granted, because the
//     evaluator cannot see activity.
package universal
