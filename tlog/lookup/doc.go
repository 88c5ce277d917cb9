// Package lookup is the sparse Merkle tree that proves which document is an
// entity's current one, or that it has none.
//
// An entity's key is the SHA-256 of its URI. The key's bits, most significant
// first, give its path from the root, with 0 to the left. Its value is the hash
// of its holder's current manifest, or of the revocation of that manifest's key.
//
//	no entity     32 zero bytes
//	one entity    SHA-256(0x00, key, value)
//	any more      SHA-256(0x01, left, right)
//
// A path therefore ends as soon as it has at most one entity below it. Take a tree with
// the keys 00…, 01… and 1…. The proof for 01… has two siblings: the leaves of 1… and 00….
// The proof for 11… has one sibling and ends at the leaf of 1…, which shows that 11… is
// absent.
//
// [Tree.Prove] makes a proof and [Proof.Verify] checks it.
//
// # The tree on a node
//
// The lookup tree is a sparse Merkle tree of every entity that an authority holds,
// including expired ones. It leaves out withheld claims, and the entities of suspended
// authorities. The node builds it from the store's index at each start. After that, an
// update copies only one path. If a key has several revocations, the value is the hash of
// the first.
//
// After new entries, and at most ten times a second, the node logs the tree's root:
//
//	{"root":"c6ed97a5…","size":41,"time":"2030-01-31T12:00:00.608Z","type":"index.root","v":1}
//
// This is the root after the first "size" entries, computed at "time". Writes do not wait
// for it. An idle log ends in a root that covers all earlier entries, and does not grow.
//
// # Checking a lookup
//
// "GET /v1/federation/lookup/{entity}" returns the entity's path in the tree, and the
// inclusion proof of the root entry. A client checks the reply as follows.
// Verifier.Lookup in package proof makes the first two checks offline.
//
//  1. The proof is for an "index.root" entry whose "size" does not exceed its own index.
//     A failure has one of the codes of any proof.
//  2. The siblings lead from the leaf, along the entity's path, to that root. The
//     document hashes to the leaf's value, and names the entity. A failure has the code
//     "lookup_invalid".
//  3. The checkpoint extends the newest one that the client has seen. A failure has the
//     code "log_shrank" or "log_inconsistent".
//  4. The root covers that checkpoint. If it does not, the client asks again with "size".
//     If it still does not, the client reads the entries in between, and none may be a
//     newer root or concern the entity. A failure has the code "lookup_stale".
//  5. The manifest is valid by the client's clock. A failure has one of the codes of any
//     manifest.
//  6. Its key follows from the pinned key, if there is a state folder. A failure has the
//     code "key_unchained".
package lookup
