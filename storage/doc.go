// Package storage stores a node's journal, which is the append-only list of its events,
// and answers lookups over it. It also stores the node's other state, such as tokens and
// peers. There are two backends: one bbolt file for a single process ([OpenBolt]), and a
// MySQL database for a cluster of processes ([OpenMySQL]).
//
// The journal and its documents are the source of truth. Each event is stored with its
// [Effect], and every index is derived from the effects. Replaying the documents through
// the rules would give the same effects again.
//
// Files named bolt*.go serve only the bbolt backend, and files named mysql*.go only MySQL.
// Both backends share the rest:
//
//	storage.go, peers.go  the Store interface and its types
//	engine.go             the key-value interface that each backend implements
//	store*.go             the Store, implemented on an engine
//	index*.go             the in-memory index of the journal
//	record*.go            the binary encoding of effects
//	noncestore.go         helpers of the two nonce stores (see package ledger)
//	batcher.go            batching of concurrent commits and queries
//
// The code that opens the bbolt file and encodes events is in internal/journalfile,
// because package audit needs it too.
//
// This package is part of the fednode server and is not meant for import by other
// programs. Its exported names stay compatible.
//
// # A cluster
//
// One process of a cluster is the leader. It holds a lease that lasts 4 seconds by the
// database's clock, and renews it every second. The work is divided as follows:
//
//   - The process that receives a write checks it and stores it in the journal. Each
//     batch locks one row before it reads the other processes' events, so of two rival
//     writes exactly one wins.
//   - The process that receives a request also updates its nonces, counters and sessions.
//     These updates lock a second row.
//   - Any process answers reads, from an index in its memory. Each read waits for a query
//     of the newest checkpoint that started after the read arrived, so it sees every
//     acknowledged write. Concurrent reads share one query. A read
//     needs another query for a record that the process has not cached.
//   - The leader writes tiles and checkpoints. The journal determines each tile, which is
//     written only if it is absent. A checkpoint replaces only the one that the leader
//     last read.
//   - The leader logs lookup roots, follows peers, cosigns, and renews the node's
//     manifest. Each of these writes carries the lease's term, and its transaction fails
//     if the lease has changed hands.
//   - The leader also handles handshakes, peer commands and calls to the witness, with
//     the same check of the term. Other processes pass these to it through a table.
//
// Tessera's AWS driver builds the tiles, and stores its position in the same database.
// Package tlog/bucket explains why it is safe for any process to run it.
//
// "make test-cluster" runs three processes under load. It kills the leader, pauses the
// next one, and crashes the database and the S3 server. It then checks that publishes and
// resolves were linearizable, that each acknowledged write is at its index, and that the
// log passes an audit.
package storage
