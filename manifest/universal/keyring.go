package universal

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/internal/credential"
)

// These limit the key lookups and signature checks that one manifest can cause.
// Beyond them, keys count as unresolved.
const (
	maxLookups = 16
	maxKeyUses = 2000
)

// A keyring resolves each identifier once for an evaluation, so that all its
// checks see the same keys.
type keyring struct {
	ctx      context.Context
	resolver did.Resolver
	now      time.Time

	resolved      map[string]resolution
	lookups, uses int
}

type resolution struct {
	doc did.Document
	err error
}

// find returns the keys of controller that ref names. The error matches
// [credential.ErrUnresolved] if the keys could not be looked up, as opposed to
// being known not to exist.
func (k *keyring) find(controller, ref string, purposes did.Purpose) ([]did.Key, error) {
	r, ok := k.resolved[controller]
	if !ok {
		r.doc, r.err = k.resolve(controller)
		put(&k.resolved, controller, r)
	}
	if r.err != nil {
		return nil, r.err
	}
	keys, err := r.doc.Find(ref, purposes, k.now)
	k.uses += len(keys)
	if k.uses > maxKeyUses {
		return nil, fmt.Errorf("%.200q %w: the manifest needs over %d signature checks", ref, credential.ErrUnresolved, maxKeyUses)
	}
	return keys, err
}

func (k *keyring) resolve(id string) (did.Document, error) {
	doc, err := did.Local{}.Resolve(k.ctx, id)
	if errors.Is(err, did.ErrUnknown) && k.resolver != nil {
		k.lookups++
		if k.lookups > maxLookups {
			err = fmt.Errorf("the manifest needs over %d lookups", maxLookups)
		} else {
			doc, err = k.resolver.Resolve(k.ctx, id)
		}
	}
	if err != nil && !errors.Is(err, did.ErrRevoked) {
		err = fmt.Errorf("%.200q %w: %s", id, credential.ErrUnresolved, err.Error())
	}
	doc.ID = id
	return doc, err
}

// check returns nil if accept is true for one of controller's keys that have
// these purposes.
func (k *keyring) check(controller string, purposes did.Purpose, accept func(crypto.PublicKey) bool) error {
	keys, err := k.find(controller, controller, purposes)
	if err == nil && !slices.ContainsFunc(keys, func(key did.Key) bool { return accept(key.Public) }) {
		err = fmt.Errorf("it is not by a key that %.200q lists under %s", controller, purposes)
	}
	return err
}

// lists returns nil if controller lists key for one of these purposes.
func (k *keyring) lists(controller string, purposes did.Purpose, key crypto.PublicKey) error {
	return k.check(controller, purposes, func(listed crypto.PublicKey) bool { return pubkey.Equal(listed, key) })
}

// isRevoked reports whether controller's document marks this key as revoked or
// expired. controller must have been resolved already.
func (k *keyring) isRevoked(controller string, key crypto.PublicKey) bool {
	return k.resolved[controller].doc.Revokes(key, k.now)
}

func isUnresolved(err error) bool { return errors.Is(err, credential.ErrUnresolved) }
