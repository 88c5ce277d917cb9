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

// These bound what one manifest can make an evaluator do. Past them, keys
// count as unresolved.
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

// find returns controller's keys that ref names. Its error matches
// [credential.ErrUnresolved] unless it is known that there are none.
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
	if k.uses += len(keys); k.uses > maxKeyUses {
		return nil, fmt.Errorf("%.200q %w: the manifest needs over %d signature checks", ref, credential.ErrUnresolved, maxKeyUses)
	}
	return keys, err
}

func (k *keyring) resolve(id string) (did.Document, error) {
	doc, err := did.Local{}.Resolve(k.ctx, id)
	if errors.Is(err, did.ErrUnknown) && k.resolver != nil {
		if k.lookups++; k.lookups > maxLookups {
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

// check returns nil if one of controller's keys for these purposes is accepted.
func (k *keyring) check(controller string, purposes did.Purpose, accept func(crypto.PublicKey) bool) error {
	keys, err := k.find(controller, controller, purposes)
	if err == nil && !slices.ContainsFunc(keys, func(key did.Key) bool { return accept(key.Public) }) {
		err = fmt.Errorf("it is not by a key that %.200q lists under %s", controller, purposes)
	}
	return err
}

// lists is check for a key that has verified something already.
func (k *keyring) lists(controller string, purposes did.Purpose, key crypto.PublicKey) error {
	return k.check(controller, purposes, func(listed crypto.PublicKey) bool { return pubkey.Equal(listed, key) })
}

// isRevoked reports whether controller, once resolved, has ended this key.
func (k *keyring) isRevoked(controller string, key crypto.PublicKey) bool {
	return k.resolved[controller].doc.Revokes(key, k.now)
}

func isUnresolved(err error) bool { return errors.Is(err, credential.ErrUnresolved) }
