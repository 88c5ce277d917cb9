package node

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/transparency-dev/tessera/api/layout"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
	"github.com/fednode/fednode/tlog/proof"
)

// joinTime is how long a process waits for the leader of a new cluster to log the first
// entry.
const joinTime = time.Minute

// A Cluster is the storage that the processes of one node share. The caller closes Store
// and Bucket.
type Cluster struct {
	Store  *storage.Cluster
	Bucket tlog.Bucket
	// Keys is the folder with the node's keys, which must be the same for every process. The
	// default is the keys folder in [Config.Dir].
	Keys string
	// Name identifies this process, so that an operator can tell which one holds the lease.
	Name string
}

// join opens this process's part of a cluster, and returns the log's key. It does not lock
// the data folder, because none of the cluster's shared state is stored there.
func (n *Node) join(ctx context.Context, cfg Config) (logKey ed25519.PrivateKey, err error) {
	if _, err := os.Stat(n.dir.Journal()); err == nil {
		return nil, fmt.Errorf("%s contains the journal of a single-process node; %w", n.dir, ErrNotMigrated)
	}
	if err := os.MkdirAll(string(n.dir), 0o700); err != nil {
		return nil, err
	}
	n.store, n.nonces = n.cluster.Store, n.cluster.Store
	n.keys = keyring{cmp.Or(n.cluster.Keys, n.dir.Keys()), "every process of a cluster needs the same keys, in the folder that --keys names"}
	if logKey, err = n.loadIdentity(ctx, cfg); err != nil {
		return nil, err
	}
	if n.calls, err = sealerOf(logKey); err != nil {
		return nil, err
	}
	if err := n.checkClusterNotBehind(ctx, cfg.FetchCheckpoint); err != nil {
		return nil, err
	}
	n.inBackground(ctx, func(ctx context.Context) { n.cluster.Store.Campaign(ctx, n.cluster.Name, n.reportTerm) })
	return logKey, nil
}

// initCluster stores the node's identity in an empty database. If several processes start
// at once, one succeeds and the others use what it stored.
func (n *Node) initCluster(ctx context.Context, cfg Config) (id storage.Identity, err error) {
	if err = n.checkUnused(ctx); err == nil && len(n.keys.identities()) == 0 {
		err = errors.Join(os.MkdirAll(n.keys.dir, 0o700), n.keys.create(firstIdentityName))
	}
	if err == nil {
		_, err = n.createIdentity(ctx, cfg)
	}
	if id, other := n.store.Identity(ctx); other == nil {
		return id, nil
	}
	return id, err
}

// checkUnused refuses to start a new log with keys, or in a bucket, that another log has
// used.
func (n *Node) checkUnused(ctx context.Context) error {
	if slices.ContainsFunc(n.keys.identities(), ownKeyName.MatchString) {
		return fmt.Errorf("the database is empty, and a node has run with the keys in %s, so a new log would be a fork; %w",
			n.keys.dir, ErrNotMigrated)
	}
	if last, err := n.dir.Contact(); err == nil {
		if _, err := n.keys.noteKey(logKeyName, last.VKey, note.NewEd25519VerifierKey); err == nil {
			return fmt.Errorf("the database is empty, and %s has served a log with these keys, so a new one would be a fork; %w",
				n.dir, tlog.ErrMismatch)
		}
	}
	_, _, err := n.cluster.Bucket.Read(ctx, layout.CheckpointPath)
	if err == nil {
		return fmt.Errorf("the bucket contains a log, but the database is empty; %w", tlog.ErrMismatch)
	} else if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// checkClusterNotBehind asks peers for the latest checkpoint, to detect a database that
// was rolled back together with its bucket.
func (n *Node) checkClusterNotBehind(ctx context.Context, fetch CheckpointFetcher) error {
	verifier, err := proof.NewVerifier(n.info.VKey)
	if err != nil {
		return err
	}
	reports, err := n.askWitnesses(ctx, fetch, nil, verifier, proof.Checkpoint{})
	if err == nil {
		err = n.cluster.Store.Sync(ctx) // other processes may have logged more in the meantime
	}
	if err == nil {
		own, _ := verifier.Checkpoint(n.cluster.Store.Checkpoint()) // there may be none yet
		_, err = n.checkReports(ctx, reports, own, false)
	}
	return err
}

// awaitOwnManifest waits for the log's first entry, and checks that the identity keys are here.
func (n *Node) awaitOwnManifest(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, joinTime)
	defer cancel()
	if _, err := n.log.Await(ctx, 1); err != nil {
		return fmt.Errorf("the process that holds the lease has not logged it: %w", err)
	}
	o, err := n.ownManifestIn(ctx, n.registry.View())
	if err == nil {
		_, err = n.keyOf(o)
	}
	if isIdentityProblem(err) {
		return nil
	}
	return err
}

// spareKey returns an identity key from the keys folder that the node has never used. It
// does not generate one, because the other processes would not have it.
func (n *Node) spareKey(ctx context.Context) (ed25519.PrivateKey, error) {
	history, err := n.store.Keys(ctx, n.info.ID)
	if err != nil {
		return nil, err
	}
	if key := n.keys.findIdentity(func(public ed25519.PublicKey) bool { return !hasKey(history, public) }); key != nil {
		return key, nil
	}
	return nil, refusal.InvalidRequest.Errorf("a cluster takes its identity key from its keys folder, which has no unused key; " +
		"mount one as identity-NAME.key for every process")
}
