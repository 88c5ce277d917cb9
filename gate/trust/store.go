package trust

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
)

// A Store is the [Source] in a file of section 17.2. It takes up each change to the
// file at once. While that cannot be read, what it last held grows stale.
type Store struct {
	path string
	now  func() time.Time

	mu        sync.Mutex
	file      fs.FileInfo
	content   content
	failure   error
	confirmed time.Time
}

type content struct {
	issuers map[string]Issuer
	// revoked is by issuer and passport id. The issuer "" is every issuer.
	revoked map[[2]string][]Revocation
}

// OpenStore reads a trust store. now is the clock by which it grows stale.
func OpenStore(path string, now func() time.Time) (*Store, error) {
	s := &Store{path: path, now: now}
	if s.current(); s.failure != nil {
		return nil, fmt.Errorf("the trust store %s: %w", path, s.failure)
	}
	return s, nil
}

func (s *Store) current() (c content, age time.Duration) {
	file, err := os.Stat(s.path)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.file, s.failure = nil, errors.Unwrap(err)
	} else if s.file == nil || !os.SameFile(file, s.file) || file.Size() != s.file.Size() || !file.ModTime().Equal(s.file.ModTime()) {
		s.file, s.failure = file, s.load()
	}
	if s.failure != nil {
		return s.content, s.now().Sub(s.confirmed)
	}
	s.confirmed = s.now()
	return s.content, 0
}

func (s *Store) load() error {
	data, err := os.ReadFile(s.path)
	if err != nil {
		s.file = nil // a change of mode leaves its time as it is
		return errors.Unwrap(err)
	}
	c, err := ijson.Read(data, readContent)
	if err == nil {
		s.content = c
	}
	return err
}

// Issuer implements [Source].
func (s *Store) Issuer(_ context.Context, id string) (*Issuer, error) {
	c, age := s.current()
	issuer, ok := c.issuers[id]
	if !ok {
		return nil, nil
	}
	issuer.Age = age
	return &issuer, nil
}

// Revocations implements [Source].
func (s *Store) Revocations(_ context.Context, issuer, passportID string) (found []Revocation, age time.Duration, err error) {
	c, age := s.current()
	found = append(found, c.revoked[[2]string{"", passportID}]...)
	return append(found, c.revoked[[2]string{issuer, passportID}]...), age, nil
}

// errUnknown refuses a misspelt member, which could leave a key or a passport in force.
var errUnknown = errors.New("is not known in a trust store")

func readContent(f *ijson.Fields) content {
	c := content{map[string]Issuer{}, map[[2]string][]Revocation{}}
	f.Only(errUnknown, "version", "updated_at", "issuers", "revocations")
	ijson.OptionalText(f, "version", syntax.OneOf("1.0"))
	ijson.List(f, "issuers", math.MaxInt, ijson.Nested(c.readIssuer))
	ijson.OptionalList(f, "revocations", math.MaxInt, ijson.Nested(c.readRevocation))
	return c
}

func (c content) readIssuer(f *ijson.Fields) (id string) {
	f.Only(errUnknown, "id", "name", "tier", "status", "public_keys")
	id = ijson.Text(f, "id", syntax.NonEmpty)
	if _, seen := c.issuers[id]; seen {
		f.Fail("id", fmt.Errorf("%.200q is there twice", id))
	}
	issuer := Issuer{Tier: ijson.Text(f, "tier", ParseTier)}
	issuer.Keys = ijson.List(f, "public_keys", ijson.MaxItems, ijson.Nested(func(f *ijson.Fields) Key { return readKey(f, id) }))
	if status := ijson.OptionalText(f, "status", syntax.NonEmpty); status != "" && status != "active" {
		issuer.Inactive = fmt.Sprintf("its status in the trust store is %.40q", status)
	}
	c.issuers[id] = issuer
	return id
}

func readKey(f *ijson.Fields, issuer string) Key {
	f.Only(errUnknown, "kid", "valid_from", "valid_until", "status", "revoked", "revoked_at", "public_key", "jwk", "kty", "crv", "x", "y", "d", "alg", "use", "key_ops")
	status := ijson.OptionalText(f, "status", syntax.OneOf("active", "revoked"))
	k := Key{
		ID:   strings.TrimPrefix(ijson.Text(f, "kid", syntax.NonEmpty), issuer+"#"),
		From: ijson.OptionalText(f, "valid_from", syntax.Time), Until: ijson.OptionalText(f, "valid_until", syntax.Time),
		Revoked: ijson.Optional(f, "revoked", ijson.Bool) || status == "revoked" || f.Has("revoked_at"),
	}
	if strings.Contains(k.ID, "#") {
		f.Fail("kid", errors.New("is that of another issuer"))
	}
	k.Public = readPublic(f)
	return k
}

// readPublic takes a key in a member of its own, or as a JWK among the other members.
func readPublic(f *ijson.Fields) crypto.PublicKey {
	for _, name := range []string{"public_key", "jwk"} {
		if f.Has(name) {
			return ijson.Value(f, name, pubkey.ParseSigning)
		}
	}
	key, err := pubkey.ParseSigning(f.Bytes())
	if err != nil {
		f.Fail("public_key", fmt.Errorf("is missing, and the entry as a JWK: %s", err.Error()))
	}
	return key
}

func (c content) readRevocation(f *ijson.Fields) (r Revocation) {
	f.Only(errUnknown, "passport_id", "issuer", "revoked_at", "reason", "selective_revocation")
	r.Actions = ijson.Optional(f, "selective_revocation", ijson.Nested(func(f *ijson.Fields) []string {
		actions := ijson.List(f, "revoked_actions", ijson.MaxItems, ijson.TextItem(syntax.NonEmpty))
		if len(actions) == 0 {
			f.Fail("revoked_actions", errors.New("is empty"))
		}
		return actions
	}))
	key := [2]string{ijson.OptionalText(f, "issuer", syntax.NonEmpty), ijson.Text(f, "passport_id", syntax.NonEmpty)}
	c.revoked[key] = append(c.revoked[key], r)
	return r
}
