// Package did resolves a decentralized identifier (W3C DID Core) or a URI to
// its public keys, and to what each key may be used for.
//
// [Local] resolves did:key and did:jwk, which contain their key. [Web] resolves
// did:web and HTTPS URLs. [Registry] resolves the entities of a fednode.
// [First] combines resolvers.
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
	// Resolve resolves a DID or a URI. The error matches [ErrUnknown] if this
	// resolver does not handle the identifier, and [ErrRevoked] if the identifier
	// has no valid key any more. Any other error means that the lookup failed.
	Resolve(ctx context.Context, id string) (Document, error)
}

var (
	// ErrUnknown means that a resolver does not handle an identifier, or has no
	// record of it.
	ErrUnknown = errors.New("no resolver knows it")
	// ErrRevoked means that a key is known to be revoked, replaced or expired.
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

	// signing is every purpose that a signing key can have.
	signing = Authentication | AssertionMethod | CapabilityDelegation
)

// relationships names the bits of a Purpose in order.
var relationships = []string{"authentication", "assertionMethod", "capabilityDelegation", "keyAgreement"}

// String returns the names of the relationships in p, joined by " or ".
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

// A Key is a verification method: a public key, and what it may be used for.
type Key struct {
	// ID is an absolute reference: the document's ID, "#" and a fragment.
	ID string
	// Public is an Ed25519 key, an ECDSA key on P-256, or an ECDH key on X25519.
	Public   crypto.PublicKey
	Purposes Purpose
	// Until, unless zero, is when the key expires or was revoked.
	Until time.Time
}

// always is the Until of a revoked key. A thief can backdate what it signs, so
// a revocation applies to all dates.
var always = time.Unix(0, 0)

func (k Key) hasEnded(now time.Time) bool { return !k.Until.IsZero() && !now.Before(k.Until) }

// Revokes reports whether the document lists this key, and every entry for it
// is revoked or expired at now.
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

// Base returns a reference without its fragment, which is the identifier to
// resolve.
func Base(ref string) string {
	if at := strings.LastIndexByte(ref, '#'); at >= 0 {
		return ref[:at]
	}
	return ref
}

// Find returns the keys that ref names and that are valid at now for one of the
// purposes. A reference with no fragment names every key. For a did:key or a
// did:jwk the fragment is ignored, because the key is in the identifier itself.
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

// First returns a resolver that tries each of resolvers in turn, until one
// returns something other than [ErrUnknown]. A failure ends the search, because
// the resolver that failed might have reported a revocation.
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
