// Package testdoc builds manifests and rotation links, both valid and invalid,
// for tests and vectors. It shares no code with the packages under test.
package testdoc

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"time"

	"github.com/gowebpki/jcs"
)

// Now is the fixed clock. By default a manifest is valid for a day before it
// and a year after.
var Now = time.Date(2030, 6, 1, 12, 0, 0, 0, time.UTC)

// Day is 24 hours.
const Day = 24 * time.Hour

// At returns the time d after [Now], as a manifest has it.
func At(d time.Duration) string { return Now.Add(d).Format(time.RFC3339Nano) }

// A Key is a key pair and its id.
type Key struct {
	ID      string
	Private ed25519.PrivateKey
}

// NewKey returns the key whose seed is the SHA-256 of name.
func NewKey(name string) Key {
	seed := sha256.Sum256([]byte(name))
	k := Key{Private: ed25519.NewKeyFromSeed(seed[:])}
	id := sha256.Sum256(k.Public())
	k.ID = hex.EncodeToString(id[:8])
	return k
}

// Named returns the same key under another id.
func (k Key) Named(id string) Key { return Key{id, k.Private} }

// Public returns the raw public key.
func (k Key) Public() ed25519.PublicKey { return ed25519.PublicKey(k.Private[ed25519.SeedSize:]) }

// Text returns the public key in base64url.
func (k Key) Text() string { return base64.RawURLEncoding.EncodeToString(k.Public()) }

// A Doc is a JSON object. Its methods return changed copies.
type Doc map[string]any

// With sets a member.
func (d Doc) With(name string, value any) Doc {
	d = maps.Clone(d)
	d[name] = value
	return d
}

// Without removes members.
func (d Doc) Without(names ...string) Doc {
	d = maps.Clone(d)
	for _, name := range names {
		delete(d, name)
	}
	return d
}

// Text returns a string member.
func (d Doc) Text(name string) string { return d[name].(string) }

// Signed signs the document as it stands.
func (d Doc) Signed(key Key) Doc {
	signature := ed25519.Sign(key.Private, d.Without("signature").JCS())
	return d.With("signature", base64.RawURLEncoding.EncodeToString(signature))
}

// JCS returns the canonical form.
func (d Doc) JCS() []byte {
	data, err := json.Marshal(d)
	if err == nil {
		data, err = jcs.Transform(data)
	}
	if err != nil {
		panic(err)
	}
	return data
}

// Hash returns the SHA-256 of the canonical form, in hex.
func (d Doc) Hash() string { return fmt.Sprintf("%x", sha256.Sum256(d.JCS())) }

// Draft returns an unsigned manifest.
func Draft(root string, key Key, links ...Doc) Doc {
	return Doc{
		"manifest_version": 1,
		"entity_uri":       root,
		"entities":         []string{root},
		"public_key":       key.Text(),
		"key_id":           key.ID,
		"rotation_events":  append([]Doc{}, links...),
		"issued_at":        At(-Day),
		"expires_at":       At(365 * Day),
	}
}

// Manifest returns a signed manifest.
func Manifest(root string, key Key, links ...Doc) Doc { return Draft(root, key, links...).Signed(key) }

// Version returns a signed manifest of these entities, issued n seconds later
// than the default.
func Version(root string, key Key, n int, entities ...string) Doc {
	return Draft(root, key).With("issued_at", At(-Day+time.Duration(n)*time.Second)).
		With("entities", append([]string{}, entities...)).Signed(key)
}

// A LinkFunc returns a signed link, made n minutes into the year before [Now].
type LinkFunc func(old, next Key, n int) Doc

// Link is the [LinkFunc] of the Spec-04 format.
func Link(old, next Key, n int) Doc {
	return Doc{"old_key_id": old.ID, "new_key_id": next.ID, "public_key": next.Text(), "rotated_at": linkTime(n)}.Signed(old)
}

// StigmemLink is the [LinkFunc] of the Stigmem format.
func StigmemLink(old, next Key, n int) Doc {
	link := Doc{"previous_key_id": old.ID, "new_key_id": next.ID, "new_public_key": next.Text(), "rotated_at": linkTime(n)}
	return link.Signed(old).With("previous_public_key", old.Text())
}

// RecoveryLink returns the [LinkFunc] of links that recovery signs.
func RecoveryLink(recovery Key) LinkFunc {
	return func(old, next Key, n int) Doc {
		return Link(old, next, n).With("recovery_key", recovery.Text()).Signed(recovery)
	}
}

// Recoverable returns a signed manifest that names a recovery key.
func Recoverable(root string, recovery, key Key, links ...Doc) Doc {
	return Draft(root, key, links...).With("recovery_key", recovery.Text()).Signed(key)
}

// Revocation returns a signed revocation of a key.
func Revocation(root string, revoked, signer Key) Doc {
	return Doc{"type": "key_revocation", "entity_uri": root, "key_id": revoked.ID, "revoked_at": At(0), "reason": "stolen"}.Signed(signer)
}

func linkTime(n int) string { return At(-365*Day + time.Duration(n)*time.Minute) }

// Chain returns n links and the n+1 keys that they join.
func Chain(link LinkFunc, n int) (links []Doc, keys []Key) {
	keys = []Key{NewKey("key 0")}
	for i := range n {
		keys = append(keys, NewKey(fmt.Sprintf("key %d", i+1)))
		links = append(links, link(keys[i], keys[i+1], i))
	}
	return links, keys
}
