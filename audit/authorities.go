package audit

import (
	"bytes"
	"crypto/sha256"
	"encoding/gob"
	"errors"
	"io"
	"time"

	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/rotation"
)

// authorities are nearly all of a state file. They have an encoding of their
// own, with no arrays, which gob would write a byte at a time.
type authorities map[string]*rules.Authority

type storedAuthority struct {
	URI               string
	Hash, RecoveryKey []byte
	IssuedAt          storedTime
	Entities          []string
	Keys              []storedKey
	Retired           bool
}

type storedKey struct {
	ID                       string
	Public, Link, Revocation []byte
	Since                    storedTime
	Revoked, Recovered       bool
}

type storedTime struct{ Seconds, Nanos int64 }

func storeTime(t time.Time) storedTime { return storedTime{t.Unix(), int64(t.Nanosecond())} }
func (t storedTime) load() time.Time   { return time.Unix(t.Seconds, t.Nanos).UTC() }

func storeHash(hash *[sha256.Size]byte) []byte { return bytes.TrimRight(hash[:], "\x00") }

func loadHash(stored []byte) (hash [sha256.Size]byte) {
	copy(hash[:], stored)
	return hash
}

func (all authorities) GobEncode() ([]byte, error) {
	var data bytes.Buffer
	var keys []storedKey
	encoder := gob.NewEncoder(&data)
	for uri, a := range all {
		keys = keys[:0]
		for i := range a.Keys {
			r := &a.Keys[i]
			keys = append(keys, storedKey{r.Key.ID, r.Key.Public, storeHash(&r.Link), storeHash(&r.Revocation), storeTime(r.Since), r.Revoked, r.Recovered})
		}
		if err := encoder.Encode(&storedAuthority{uri, storeHash(&a.Hash), a.RecoveryKey, storeTime(a.IssuedAt), a.Entities, keys, a.Retired}); err != nil {
			return nil, err
		}
	}
	return data.Bytes(), nil
}

func (all *authorities) GobDecode(data []byte) error {
	*all = authorities{}
	for decoder := gob.NewDecoder(bytes.NewReader(data)); ; {
		var s storedAuthority
		if err := decoder.Decode(&s); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		a := &rules.Authority{Hash: loadHash(s.Hash), IssuedAt: s.IssuedAt.load(), Entities: s.Entities, RecoveryKey: s.RecoveryKey, Retired: s.Retired}
		for _, k := range s.Keys {
			a.Keys = append(a.Keys, rotation.Record{
				Key: rotation.Key{ID: k.ID, Public: k.Public}, Link: loadHash(k.Link), Since: k.Since.load(),
				Revoked: k.Revoked, Revocation: loadHash(k.Revocation), Recovered: k.Recovered,
			})
		}
		(*all)[s.URI] = a
	}
}
