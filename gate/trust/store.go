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

// A Store is a [Source] backed by a local trust store, which is a JSON file
// (Uniplex section 17.2). The file is reloaded as soon as it changes. While it
// cannot be read, the Store serves its last good content, whose reported age
// keeps growing.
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
	// revoked is keyed by issuer and passport ID. The issuer "" matches every
	// issuer.
	revoked map[[2]string][]Revocation
}

// OpenStore reads the trust store at path. now is the clock that measures the
// age of its content.
func OpenStore(path string, now func() time.Time) (*Store, error) {
	s := &Store{path: path, now: now}
	s.current()
	if s.failure != nil {
		return nil, fmt.Errorf("the trust store %s: %w", path, s.failure)
	}
	return s, nil
}

// current reloads the file if it has changed, and returns the last good content
// and its age.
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
		s.file = nil // retry next time, because fixing the file's mode does not change its mtime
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

// errUnknown rejects unknown members, because a misspelt one could leave a
// revoked key or passport valid.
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
	f.Only(errUnknown, "kid", "valid_from", "valid_until", "status", "revoked", "revoked_at", "public_key", "jwk",
		"kty", "crv", "x", "y", "d", "alg", "use", "key_ops")
	status := ijson.OptionalText(f, "status", syntax.OneOf("active", "revoked"))
	k := Key{
		ID:   strings.TrimPrefix(ijson.Text(f, "kid", syntax.NonEmpty), issuer+"#"),
		From: ijson.OptionalText(f, "valid_from", syntax.Time), Until: ijson.OptionalText(f, "valid_until", syntax.Time),
		Revoked: ijson.Optional(f, "revoked", ijson.Bool) || status == "revoked" || f.Has("revoked_at"),
	}
	if strings.Contains(k.ID, "#") {
		f.Fail("kid", errors.New("belongs to another issuer"))
	}
	k.Public = readPublic(f)
	return k
}

// readPublic reads the key from the member public_key or jwk. Without either,
// it parses the entry itself as a JWK.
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
