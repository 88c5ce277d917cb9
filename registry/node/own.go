package node

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

const resetRemedy = "start a new chain of keys with: fednode node rotate --reset"

var (
	errResetting = errors.New("the node's id is retired, and the reset of its identity has not finished")
	errRevoked   = errors.New("the node's current identity key is revoked")
	errKeyAbsent = errors.New("the node does not have the key of its own manifest")
)

// An ownManifest is the last manifest for the node's id. The node may not have issued it:
// earlier releases accepted one from anyone who had the identity key and a token.
type ownManifest struct {
	manifest *manifest.Manifest
	event    storage.Event
	// retired is true between the two steps of a reset.
	retired, revoked bool
}

// ownManifestIn returns the node's own manifest, even if it is expired, revoked or
// retired. The error is [storage.ErrNotFound] only if the node has not yet issued its
// first.
func (n *Node) ownManifestIn(ctx context.Context, view registry.View) (ownManifest, error) {
	h, err := n.store.Holding(ctx, view.Size(), n.info.ID)
	if errors.Is(err, storage.ErrNotFound) {
		return n.retiredOwnManifestIn(ctx, view)
	}
	if err != nil {
		return ownManifest{}, err
	}
	m, err := manifest.Parse(h.Document)
	if err == nil && m.EntityURI() != n.info.ID {
		return n.retiredOwnManifestIn(ctx, view) // another authority has claimed the id as an entity
	}
	return ownManifest{manifest: m, event: h.Event, revoked: h.Revoked}, err
}

func (n *Node) retiredOwnManifestIn(ctx context.Context, view registry.View) (ownManifest, error) {
	last := ownManifest{retired: true}
	for from, more := uint64(0), true; more; more = from != 0 {
		page, next, err := n.store.History(ctx, view.Size(), n.info.ID, from, batch)
		if err != nil {
			return ownManifest{}, err
		}
		for _, event := range page {
			if e, err := entry.Parse(event.Leaf); err == nil && e.Type == entry.ManifestPublished && e.Subject == n.info.ID {
				last.event = event
			}
		}
		from = next
	}
	if last.event.Document == nil {
		return ownManifest{}, storage.ErrNotFound
	}
	var err error
	last.manifest, err = manifest.Parse(last.event.Document)
	return last, err
}

// keyOf returns the private key of the node's own manifest, even if it is revoked.
func (n *Node) keyOf(o ownManifest) (ed25519.PrivateKey, error) {
	if o.retired {
		return nil, errResetting
	}
	return n.keys.currentKey(o.manifest.Key().Public)
}

// usableKeyOf is keyOf for a key that is not revoked.
func (n *Node) usableKeyOf(o ownManifest) (ed25519.PrivateKey, error) {
	if o.revoked {
		return nil, fmt.Errorf("%w; %s", errRevoked, resetRemedy)
	}
	return n.keyOf(o)
}

// currentKey is identityKey for the key of the node's own manifest. If that is missing
// and other identity keys are there, a thief may have rotated to it, and the error is
// errKeyAbsent. A folder with no identity key at all has simply lost them.
func (k keyring) currentKey(want ed25519.PublicKey) (ed25519.PrivateKey, error) {
	key, err := k.identityKey(want)
	if errors.Is(err, fs.ErrNotExist) && k.findIdentity(func(ed25519.PublicKey) bool { return true }) != nil {
		return nil, fmt.Errorf("%w; if the node made that key, put %s.key back in the keys folder; if someone else did, %s",
			errKeyAbsent, identityKeyName(want), resetRemedy)
	}
	return key, err
}

// isIdentityProblem reports whether err is caused by what the log contains for the node's
// id. Such a problem must never keep the node from running.
func isIdentityProblem(err error) bool {
	return errors.Is(err, errResetting) || errors.Is(err, errRevoked) || errors.Is(err, errKeyAbsent)
}

// cannotSign turns an identity problem into a refusal of the request that needed the key.
func cannotSign(err error) error {
	if isIdentityProblem(err) {
		return refusal.Unavailable.Errorf("the node cannot sign with its identity key at present; its operator can see why with fednode status")
	}
	return err
}

// IdentityProblem returns an error that says what is wrong with the node's own manifest or
// its key and how to fix it, or nil. The node keeps serving reads and writes despite such
// a problem.
func (n *Node) IdentityProblem(ctx context.Context) error {
	o, err := n.ownManifestIn(ctx, n.registry.View())
	if err != nil {
		return err
	}
	if failed := n.failedIssue.Load(); failed != nil && failed.after == o.event.Index {
		return failed.err
	}
	if _, err := n.usableKeyOf(o); err != nil {
		return err
	}
	if sign := foreignContent(o.manifest, n.now()); sign != "" {
		return fmt.Errorf("someone else has signed with the node's identity key: its manifest %s; %s", sign, resetRemedy)
	}
	if isPostdated(o.manifest, n.now()) {
		return postdatedProblem(o.manifest, n.now())
	}
	if !n.now().Before(o.manifest.ExpiresAt()) {
		return fmt.Errorf("the node's own manifest expired at %s, and has not been renewed", syntax.FormatTime(o.manifest.ExpiresAt()))
	}
	return nil
}

// foreignContent describes a part of m that a node never puts in its own manifest, or
// returns "" if there is none.
func foreignContent(m *manifest.Manifest, now time.Time) string {
	// Allow a day for a clock that was set back. If the manifest is postdated too, a wrong clock explains both.
	isAhead := func(l rotation.Link) bool { return l.Time().After(now.Add(24 * time.Hour)) }
	switch {
	case m.RecoveryKey() != nil:
		return "names a recovery key, whose holder can replace or revoke the node's key at its peers"
	case len(m.Entities()) > 1:
		return "lists other entities than the node"
	case slices.ContainsFunc(m.Links(), isAhead) && !isPostdated(m, now):
		return "has a rotation that is dated in the future"
	}
	return ""
}

// reportIdentity logs the current identity problem, unless it is the same as last time.
func (n *Node) reportIdentity(ctx context.Context) {
	var text string
	if problem := n.IdentityProblem(ctx); problem != nil {
		text = problem.Error()
	}
	if last := n.reported.Swap(&text); text != "" && (last == nil || *last != text) && ctx.Err() == nil {
		n.logger.Error("the node's identity needs attention", "cause", text)
	}
}
