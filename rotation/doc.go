// Package rotation signs and verifies key rotations: the "rotation_events" of a
// Spec-04 manifest, which prove that one Ed25519 key succeeds another.
//
// A [Link] is a JSON object in which the old key signs the new key:
//
//	{
//	  "old_key_id": "139e3940e64b5491",
//	  "new_key_id": "34750f98bd59fcfc",
//	  "public_key": "iojj3XQJ8ZX9UtstPLpdcspnCb8dlBIb83SIAbQPb1w",
//	  "rotated_at": "2030-01-31T12:00:00Z",
//	  "signature":  "<base64url>"
//	}
//
// The signature covers the JCS form (RFC 8785) of the link without "signature".
// Stigmem nodes name the first and third members "previous_key_id" and
// "new_public_key", and may add "previous_public_key", which is not signed.
//
// A recovery link also has "recovery_key", and is signed by that key in place
// of the old one. Anyone can make such a link, so it counts only if the
// authority has named that recovery key: see [History.ExtendOrRecover].
//
// [Verify] checks that a list of links is consistent, and returns a [Chain].
// [History.Extend] checks that a chain continues what is already known of an
// authority, and returns what it adds. Nothing here has side effects: the
// caller stores the result.
//
// The error for a rejected chain matches one of this package's Err values with
// [errors.Is].
//
// # The two formats
//
// One chain may mix the two formats. A Spec-04 link does not state the old key. A
// manifest in Stigmem's format has no "manifest_version". The signature of a Stigmem link
// covers its JCS form without "signature" and "previous_public_key".
//
// # How a node judges a chain
//
// docs/reference/manifests.md has the main rules. These apply as well:
//
//   - A manifest may omit links that the node has seen, but may not change them.
//   - Keys that the node knows only from the links in an authority's first manifest do
//     verify signatures, until that manifest's key is revoked. They never do if the
//     authority was retired before that manifest.
//   - A new link may be dated at most 60 seconds ahead. A future-dated link that is
//     already stored blocks nothing, because "manifest rotate" drops it.
//   - If the first link names its signer only by id, checking it requires knowing that
//     key. A node checks it when the signer is the pinned key. "fednode verify" reports
//     it as not checked.
//
// # How a node judges a recovery
//
// A node accepts a new recovery link only from the recovery key that the authority's
// current manifest names.
//
//   - The link may start from any key in the authority's history, even a revoked one, or
//     from a key that the manifest's other links reach from there. All keys after that
//     point are dropped and count as revoked. No key from before the recovery verifies a
//     signature.
//   - A link that names the authority may also start from a key that the node has never
//     seen, and then drops every key. It must be dated after the node's first manifest of
//     that authority. Otherwise, replaying an old recovery would bring back a former key.
//   - A recovery wins whatever dates, ids or old links a thief has used. Its new key must
//     be unused. If another key has the same id, the new key takes the id over.
//   - Of two recoveries, the one with the later "rotated_at" wins, in whichever order
//     they arrive. If the dates are equal, the one that builds on the other wins, or else
//     the one with the greater new key.
//
// fednode adds two members to a recovery link, and enforces them when they are present:
//
//   - "entity_uri" prevents reuse of the link for another authority that has the same
//     recovery key.
//   - "next_recovery_key" fixes the next recovery key, or is the empty string for none. A
//     thief of the new key then cannot name a different one at a node that has not yet
//     seen the recovery.
package rotation
