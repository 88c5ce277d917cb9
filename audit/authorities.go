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

// authorities maps each authority's URI to its state, and makes up nearly all of a state file.
// It has a custom gob encoding that avoids arrays, because gob writes an array one byte at a
// time.
type authorities map[string]*rules.Authority

type storedAuthority struct {
	URI                string
	Hash, RecoveryKey  []byte
	IssuedAt           storedTime
	Entities, Withheld []string
	Keys               []storedKey
	Source             string
	Retired, Suspended bool
}

type storedKey struct {
	ID                       string
	Public, Link, Revocation []byte
	Since                    storedTime
	Revoked, Recovered       bool

	RecoveredBy, RevokedBy, Cascade []byte
	Issued                          storedTime
	Signed, Backfilled, Ended       bool
	Rivals                          []rotation.Key
	RevokedByLabel                  bool
}

func storeKey(r *rotation.Record) storedKey {
	return storedKey{
		r.Key.ID, r.Key.Public, storeHash(&r.Link), storeHash(&r.Revocation), storeTime(r.Since), r.Revoked, r.Recovered,
		r.RecoveredBy, r.RevokedBy, storeHash(&r.Cascade), storeTime(r.Issued), r.Signed, r.Backfilled, r.Ended, r.Rivals, r.RevokedByLabel,
	}
}

func (k storedKey) load() rotation.Record {
	return rotation.Record{
		Key: rotation.Key{ID: k.ID, Public: k.Public}, Link: loadHash(k.Link), Since: k.Since.load(),
		Revoked: k.Revoked, Revocation: loadHash(k.Revocation), Recovered: k.Recovered,
		RecoveredBy: k.RecoveredBy, RevokedBy: k.RevokedBy, Cascade: loadHash(k.Cascade), Issued: k.Issued.load(),
		Signed: k.Signed, Backfilled: k.Backfilled, Ended: k.Ended, Rivals: k.Rivals, RevokedByLabel: k.RevokedByLabel,
	}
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
			keys = append(keys, storeKey(&a.Keys[i]))
		}
		s := &storedAuthority{
			uri, storeHash(&a.Hash), a.RecoveryKey, storeTime(a.IssuedAt), a.Entities, a.Withheld, keys, a.Source, a.Retired, a.Suspended,
		}
		if err := encoder.Encode(s); err != nil {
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
		a := &rules.Authority{
			Hash: loadHash(s.Hash), IssuedAt: s.IssuedAt.load(), Entities: s.Entities, Withheld: s.Withheld, RecoveryKey: s.RecoveryKey,
			Source: s.Source, Retired: s.Retired, Suspended: s.Suspended,
		}
		for _, k := range s.Keys {
			a.Keys = append(a.Keys, k.load())
		}
		(*all)[s.URI] = a
	}
}
