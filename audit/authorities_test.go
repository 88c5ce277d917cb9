package audit

import (
	"reflect"
	"testing"
	"time"

	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/rotation"
)

func TestAuthoritiesAreStoredWhole(t *testing.T) {
	at := time.Date(9999, 1, 2, 3, 4, 5, 6, time.UTC)
	key := rotation.Record{
		Key: rotation.Key{ID: "k", Public: []byte{1, 0}}, Link: [32]byte{2}, Since: at, Revoked: true, Revocation: [32]byte{31: 3},
		Recovered: true,
	}
	key.RecoveredBy, key.RevokedBy, key.Cascade, key.Rivals = []byte{6}, []byte{7}, [32]byte{8}, []rotation.Key{{ID: "r", Public: []byte{9}}}
	key.Issued, key.Signed, key.Backfilled, key.Ended, key.RevokedByLabel = at.Add(-time.Hour), true, true, true, true
	full := rules.Authority{
		Hash: [32]byte{0, 4}, IssuedAt: at, Entities: []string{"urn:a"}, Keys: rotation.History{key, {}},
		RecoveryKey: []byte{5}, Retired: true,
	}
	full.Withheld, full.Source, full.Suspended = []string{"urn:b"}, "urn:peer", true
	for _, v := range []reflect.Value{reflect.ValueOf(key), reflect.ValueOf(full)} {
		for field, value := range v.Fields() {
			if value.IsZero() {
				t.Errorf("%s is new, and must be stored and tested", field.Name)
			}
		}
	}
	var got authorities
	want := authorities{"urn:a": &full, "urn:b": {}}
	if data, err := want.GobEncode(); err != nil || got.GobDecode(data) != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got["urn:a"], err)
	}
}
