// Package did finds the keys of an identifier, and what each may be used for.
//
// [Local] resolves did:key and did:jwk, which hold their key. [Web] resolves
// did:web and HTTPS URLs. [Registry] resolves the entities of a fednode. [First]
// joins them.
package did

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/pubkey"
)

// A Resolver returns the keys of an identifier. It is safe for concurrent use.
type Resolver interface {
	// Resolve takes a DID or a URI. Its error matches [ErrUnknown] if the
	// identifier is another resolver's business, and [ErrRevoked] if no key may
	// speak for it. Any other means that it could not find out.
	Resolve(ctx context.Context, id string) (Document, error)
}

var (
	// ErrUnknown means that a resolver has nothing to say about an identifier.
	ErrUnknown = errors.New("no resolver knows it")
	// ErrRevoked means that it is known that a key may not be used.
	ErrRevoked = errors.New("revoked")
)

// Purpose is a set of the verification relationships of DID Core.
type Purpose uint8

// The relationships that a Universal Manifest relies on.
const (
	Authentication Purpose = 1 << iota
	AssertionMethod
	CapabilityDelegation
	KeyAgreement

	// signing is all that a signing key can be for.
	signing = Authentication | AssertionMethod | CapabilityDelegation
)

// relationships names the bits of a Purpose in order.
var relationships = []string{"authentication", "assertionMethod", "capabilityDelegation", "keyAgreement"}

func (p Purpose) String() string {
	var names []string
	for i, name := range relationships {
		if p&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, " or ")
}

// A Document is what an identifier resolves to.
type Document struct {
	ID   string
	Keys []Key
}

// A Key is a verification method.
type Key struct {
	// ID is absolute: the document's, "#" and a fragment.
	ID string
	// Public is an Ed25519 key, an ECDSA key on P-256, or an ECDH key on X25519.
	Public   crypto.PublicKey
	Purposes Purpose
	// Until, unless zero, is when the key expires or was revoked.
	Until time.Time
}

// always is the Until of a revoked key. A signer picks the dates in what it
// signs, so a revocation counts for all time.
var always = time.Unix(0, 0)

func (k Key) hasEnded(now time.Time) bool { return !k.Until.IsZero() && !now.Before(k.Until) }

// Revokes reports whether the document has this key, and only as one that has ended.
func (d Document) Revokes(public crypto.PublicKey, now time.Time) (revoked bool) {
	for _, k := range d.Keys {
		if pubkey.Equal(k.Public, public) {
			if revoked = k.hasEnded(now); !revoked {
				break
			}
		}
	}
	return revoked
}

// Base returns a reference less its fragment: the identifier to resolve.
func Base(ref string) string {
	if at := strings.LastIndexByte(ref, '#'); at >= 0 {
		return ref[:at]
	}
	return ref
}

// Find returns the keys that ref names and that may, at now, serve one of the
// purposes. A reference with no fragment names every key. So does any to a
// did:key or did:jwk, whose key is in the identifier itself.
func (d Document) Find(ref string, purposes Purpose, now time.Time) ([]Key, error) {
	if purposes&KeyAgreement != 0 {
		d = d.withDerived()
	}
	var found []Key
	err := fmt.Errorf("%.200q has no key %.200q", d.ID, strings.TrimPrefix(ref, d.ID))
	if ref == d.ID {
		err = fmt.Errorf("%.200q has no key for %s", d.ID, purposes)
	}
	for _, k := range d.Keys {
		switch {
		case k.ID != ref && ref != d.ID && (!isLocal(d.ID) || Base(ref) != d.ID):
		case k.Purposes&purposes == 0:
			if !errors.Is(err, ErrRevoked) {
				err = fmt.Errorf("key %.200q is not listed under %s", k.ID, purposes)
			}
		case k.hasEnded(now):
			err = fmt.Errorf("key %.200q is replaced, expired or %w", k.ID, ErrRevoked)
		default:
			found = append(found, k)
		}
	}
	if found == nil {
		return nil, err
	}
	return found, nil
}

// First returns a resolver that asks each in turn until one knows the
// identifier. One that fails ends the search, since it might have said "revoked".
func First(resolvers ...Resolver) Resolver { return first(resolvers) }

type first []Resolver

func (f first) Resolve(ctx context.Context, id string) (Document, error) {
	for _, r := range f {
		if doc, err := r.Resolve(ctx, id); !errors.Is(err, ErrUnknown) {
			return doc, err
		}
	}
	return Document{}, ErrUnknown
}
