// Package node runs a registry with an identity of its own. A node's data folder contains
// its journal and log, its private keys, its own manifest, and the tokens of those who may
// write to it. The package also checks, repairs, backs up and restores that folder, and
// moves it to a cluster.
//
// A node must never sign two different histories of its log, which would be a fork (a
// split view). A folder that was restored or copied may be older than the log that others
// have seen, so it is put in quarantine: the node signs nothing until its witnesses or its
// operator confirm that no signed entry is missing. See [Quarantine].
//
// This package is part of the fednode server and is not meant for import by other
// programs. Its exported names stay compatible.
//
// # The node's own manifest
//
// A node publishes a manifest for its own id, signed with its identity key. It uses the
// Stigmem format, so that Stigmem nodes fetch the same document that is in the log.
//
// Only the node can change this manifest. Whatever the token or signer, a different
// manifest for the node's id gets 403 "forbidden". A manifest that lists the id as an
// entity gets 409 "entity_conflict". No manifest can keep a node from starting, not even
// one that an earlier release accepted from a thief.
//
// To reset its identity, the node logs a retirement of its own id, and then a first
// manifest under a new key. Between the two entries, usually for a fraction of a second,
// the id does not resolve, and requests that need the key get 503. If the node crashes at
// that point, it logs the manifest at its next start. In a cluster, the leader does so
// within a minute.
//
// When a peer's operator runs "peer add" with the new fingerprint:
//
//  1. The reset node must prove the new key under its pinned log key. With any other log
//     key, the code is "already_registered".
//  2. The peer pins the new key, and keeps the same peer record and policy.
//  3. After the handshake, the peer retires whatever chain it has for that id, whether
//     old, revoked or a thief's, and accepts the new manifest. If its allow list does not
//     cover the id, this step waits until it does.
//
// Only a change of the pinned key retires a chain. Adding a node for the first time never
// does.
//
// # Integrity checks
//
//   - At each start, before anything is signed, the node checks the keys and the
//     journal's recorded effects. The checkpoint, the state of Tessera (the log library),
//     the newest tiles and the end of the journal must agree.
//   - The background scrub checks every record, document and tile against the signed
//     root, and stops writes if one is damaged. Tiles and consistency proofs are still
//     served as stored, for clients to verify.
//   - "fednode fsck", with the node stopped, checks all of that, the database's pages and
//     the index. It then runs an audit, and reports any damage.
//
// A start appends to the log, exactly once, whatever the journal has and the log lacks.
// It does so before it serves, both after a crash and if the folder log/ is older than
// the journal. If log/.state is missing or stale, it rebuilds that from the signed
// checkpoint.
//
// # Backup, restore and repair
//
// A backup is a tar archive. Its first member has the format version, which is 1, and its
// last has a SHA-256 of the rest. It has no tiles, so you cannot restore it by unpacking
// it.
//
// A restore rebuilds the tiles, runs the checks of fsck except the audit, and writes the
// quarantine file "hold.json".
//
// A restore or a repair can fetch missing entries from other sources. Each entry is
// verified against a signed root, and each document against its entry. The one exception
// is the end of another folder's journal, past its last checkpoint. That is taken on
// trust, because it may have been signed too.
//
// A repair drops nothing. It keeps its result only if that matches every checkpoint that
// it knows, and it keeps a damaged journal beside the new one.
package node
