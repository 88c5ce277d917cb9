package node

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	cosignature "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/storage"
)

// openStore opens or creates the journal. It refuses to create one beside an existing log
// key: the first start creates the journal before any key, so such a folder has lost its
// journal.
func openStore(dir datadir.Dir) (storage.Store, error) {
	if err := checkUsable(dir); err != nil {
		return nil, err
	}
	info, err := os.Stat(dir.Journal())
	if lost := errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0; lost {
		if _, err := os.Stat(dir.Key(logKeyName)); err == nil {
			return nil, fmt.Errorf("%s is missing or empty, and a new log under the old key would be a fork; "+
				"restore a backup into another folder, with --from %s", dir.Journal(), dir)
		}
	}
	return storage.OpenBolt(dir.Journal())
}

// loadIdentity sets n.info, checks the folder's keys against it, and returns
// the log's key.
func (n *Node) loadIdentity(ctx context.Context, cfg Config) (ed25519.PrivateKey, error) {
	id, err := n.store.Identity(ctx)
	if errors.Is(err, storage.ErrNotFound) && n.cluster != nil {
		id, err = n.initCluster(ctx, cfg)
	} else if errors.Is(err, storage.ErrNotFound) {
		id, err = n.createIdentity(ctx, cfg)
	}
	if err != nil {
		return nil, err
	}
	if cfg.ID != "" && cfg.ID != id.NodeID {
		return nil, fmt.Errorf("the node has the id %q, which cannot change to %q", id.NodeID, cfg.ID)
	}
	size, sizeErr := n.store.Size(ctx)
	if keys, err := n.store.Keys(ctx, id.NodeID); err != nil || sizeErr != nil || size > 0 && len(keys) == 0 {
		return nil, cmp.Or(err, sizeErr, errNoOwnManifest(id.NodeID))
	}
	n.info = Info{ID: id.NodeID, URL: cfg.URL, Origin: syntax.KeyName(id.VKey), VKey: id.VKey, WitnessVKey: id.WitnessVKey}
	witnessKey, err := n.keys.noteKey(witnessKeyName, id.WitnessVKey, witnessVKey)
	if err != nil {
		return nil, err
	}
	if n.cosigner, err = newCosigner(id.WitnessVKey, witnessKey); err != nil {
		return nil, err
	}
	return n.keys.noteKey(logKeyName, id.VKey, note.NewEd25519VerifierKey)
}

// errNoOwnManifest is the error for a non-empty journal that lacks the node's own
// manifest, which is always the first event.
func errNoOwnManifest(id string) error {
	return fmt.Errorf("the journal has no manifest of %.200q, so the stored node id is %w", id, storage.ErrDamaged)
}

// createIdentity creates the log and witness keys, and stores the node's identity. It is
// safe to run again after an interruption at any point.
func (n *Node) createIdentity(ctx context.Context, cfg Config) (id storage.Identity, err error) {
	if err := os.MkdirAll(n.keys.dir, 0o700); err != nil {
		return id, err
	}
	if err := errors.Join(safefile.SyncDir(string(n.dir)), safefile.SyncDir(filepath.Dir(filepath.Clean(string(n.dir))))); err != nil {
		return id, err
	}
	// C2SP names a log by its URL without the scheme, and a name cannot contain a "+".
	_, base, _ := strings.Cut(strings.ReplaceAll(cfg.URL, "+", "%2B"), "://")
	id.NodeID = cmp.Or(cfg.ID, cfg.URL)
	if id.VKey, err = n.createNoteKey(logKeyName, base, note.NewEd25519VerifierKey); err != nil {
		return id, err
	}
	if id.WitnessVKey, err = n.createNoteKey(witnessKeyName, base, witnessVKey); err != nil {
		return id, err
	}
	return id, n.store.SetIdentity(ctx, id)
}

// A vkeyFunc writes a public key in signed-note form.
type vkeyFunc func(name string, key ed25519.PublicKey) (string, error)

func (format vkeyFunc) gives(vkey string, key ed25519.PublicKey) bool {
	got, err := format(syntax.KeyName(vkey), key)
	return err == nil && got == vkey
}

func witnessVKey(name string, key ed25519.PublicKey) (string, error) {
	vkey, err := note.NewEd25519VerifierKey(name, key)
	if err != nil {
		return "", err
	}
	return cosignature.VKeyToCosignatureV1(vkey)
}

func newCosigner(vkey string, key ed25519.PrivateKey) (note.Signer, error) {
	const algorithm = 4 // Ed25519 cosignature/v1
	parts := strings.SplitN(vkey, "+", 3)
	secret := base64.StdEncoding.EncodeToString(append([]byte{algorithm}, key.Seed()...))
	return cosignature.NewSignerForCosignatureV1(strings.Join([]string{"PRIVATE", "KEY", parts[0], parts[1], secret}, "+"))
}

func (n *Node) createNoteKey(name, base string, format vkeyFunc) (string, error) {
	if err := n.keys.create(name); err != nil {
		return "", err
	}
	key, err := keyfile.Read(n.keys.path(name))
	if err != nil {
		return "", err
	}
	return format(base+"/"+name, keyfile.Public(key))
}
