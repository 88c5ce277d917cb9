// Package manifest reads, signs and verifies Spec-04 manifests: statements,
// signed with Ed25519, of which key speaks for which entities.
//
//	{
//	  "manifest_version": 1,
//	  "entity_uri": "https://example.org",
//	  "entities": ["https://example.org", "https://example.org/agent"],
//	  "public_key": "O2onvM62pC1io6jQKm8Nc2UyFXcd4kOmOsBIoYtZ2ik",
//	  "key_id": "139e3940e64b5491",
//	  "rotation_events": [],
//	  "issued_at": "2030-01-31T12:00:00Z",
//	  "expires_at": "2031-01-31T12:00:00Z",
//	  "signature": "<base64url>"
//	}
//
// The signature covers the JCS form (RFC 8785) of the document as received,
// without "signature". Unknown members are kept, signed and ignored. Stigmem
// nodes leave out "manifest_version" and use another format for the links in
// "rotation_events"; see package rotation.
//
// The owner of "entity_uri" is called the authority. A manifest may name a
// "recovery_key", which is kept offline and lets the authority replace a lost
// or stolen signing key. A [Revocation] revokes one key.
//
// [Parse] checks that a document is well formed, and [Manifest.Verify] checks
// its signatures and dates. [New], [Sign], [Manifest.Renew], [Manifest.Rotate]
// and [Manifest.Recover] issue manifests.
//
// The error for a rejected document matches, with [errors.Is], one of the Err
// values of this package or of package rotation. Its message starts with the
// member at fault.
//
// # Members
//
//   - "public_key" and "recovery_key" must be points that are canonical, on the curve,
//     and not of small order.
//   - "key_id" is only a label. fednode uses the first 16 hex digits of the key's
//     SHA-256.
//   - "issued_at" and "expires_at" must lie within the years 0 to 9999 in UTC.
//
// A URI needs a scheme, has at most 8,192 bytes, and has no white space or control
// characters. Base64url may be padded, but must have no stray bits or line breaks. Member
// names are case-sensitive.
//
// # The hash
//
// A manifest's hash is the SHA-256 of its JCS form with the signature, unpadded. A
// top-level "log_entry", which Stigmem nodes add, is removed before the manifest is
// hashed or its signature is checked.
//
// # Revocations
//
//	{
//	  "type": "key_revocation",
//	  "entity_uri": "https://example.org",
//	  "key_id": "34750f98bd59fcfc",
//	  "revoked_at": "2030-01-31T12:00:00Z",
//	  "reason": "stolen",
//	  "signature": "<base64url>"
//	}
//
// A revocation is signed and hashed like a manifest. It has at most 64 KiB, and must not
// have "public_key" or "new_key_id". When fednode knows the key's bytes, it adds them as
// "revoked_key", so that another key with the same id is not affected.
//
// A recovery key may also sign "successors": true. This revokes every key that ordinary
// rotations reach from the named key, whenever those rotations arrive.
// "key revoke --recovery-key" sets it when you give no key id.
//
// At a node, a revocation that adds nothing returns the entry of the earlier one. If a
// revocation first matched only a different key with the same id, it is logged again once
// the intended key has arrived.
package manifest
