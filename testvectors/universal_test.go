package testvectors_test

import (
	"context"
	"crypto"
	"crypto/ecdh"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/status"
)

type universalVector struct {
	Name, Manifest                string
	ManifestBase64                []byte `json:"manifest_base64"`
	Context                       json.RawMessage
	Documents                     servedDocuments
	Statuses                      knownStatuses
	DecryptionKeys                []privateJWK `json:"decryption_keys"`
	Receipt, Entities, Attributes map[string]any
}

type servedDocuments map[string]json.RawMessage

func (s servedDocuments) Resolve(_ context.Context, id string) (did.Document, error) {
	switch data, served := s[id]; {
	case !served:
		return did.Document{}, did.ErrUnknown
	case string(data) == "null":
		return did.Document{}, did.ErrRevoked
	default:
		return did.ParseDocument(id, data)
	}
}

type knownStatuses map[string]status.State

func (s knownStatuses) Status(_ context.Context, q status.Query) status.Answer {
	return status.Answer{State: s[q.ID]}
}

type privateJWK struct{ Crv, D string }

func (j privateJWK) key() (*ecdh.PrivateKey, error) {
	secret, err := base64.RawURLEncoding.DecodeString(j.D)
	if err != nil {
		return nil, err
	}
	var key crypto.PrivateKey
	switch j.Crv {
	case "Ed25519":
		key = ed25519.NewKeyFromSeed(secret)
	case "X25519":
		key, err = ecdh.X25519().NewPrivateKey(secret)
	case "P-256":
		key, err = ecdh.P256().NewPrivateKey(secret)
	}
	if err != nil {
		return nil, err
	}
	return universal.DecryptionKey(key)
}

func (v universalVector) evaluate(t *testing.T, now time.Time) universal.Result {
	t.Helper()
	e := universal.Evaluator{Now: func() time.Time { return now }, Keys: v.Documents}
	if v.Statuses != nil {
		e.Status = v.Statuses
	}
	for _, jwk := range v.DecryptionKeys {
		key, err := jwk.key()
		if err != nil {
			t.Fatal(err)
		}
		e.DecryptionKeys = append(e.DecryptionKeys, key)
	}
	c, err := universal.ParseContext(v.Context)
	if err != nil {
		t.Fatal(err)
	}
	return e.Evaluate(t.Context(), append(v.ManifestBase64, v.Manifest...), c)
}

func TestUniversalManifests(t *testing.T) {
	now, vectors := load[universalVector](t, "universal.json")
	for _, v := range vectors {
		t.Run(v.Name, func(t *testing.T) {
			result := v.evaluate(t, now)
			receipt, err := json.Marshal(result.Receipt)
			if err != nil {
				t.Fatal(err)
			}
			checkContains(t, "receipt", receipt, v.Receipt)
			checkReleased(t, "entities", result.Entities, v.Entities)
			checkReleased(t, "attributes", result.Attributes, v.Attributes)
			if result.Receipt.Outcome == universal.Rejected && len(result.Entities)+len(result.Attributes)+len(result.Subject) > 0 {
				t.Errorf("a rejected manifest gave %q, %s and %s", result.Subject, result.Entities, result.Attributes)
			}
		})
	}
}

// checkReleased requires exactly the expected IDs, because an extra one is a
// leak.
func checkReleased(t *testing.T, what string, got map[string][]byte, want map[string]any) {
	t.Helper()
	if ids, wantIDs := slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)); !slices.Equal(ids, wantIDs) {
		t.Errorf("got the %s of %q, want those of %q", what, ids, wantIDs)
		return
	}
	for id, data := range got {
		checkContains(t, id, data, want[id])
	}
}

func checkContains(t *testing.T, path string, data []byte, want any) {
	t.Helper()
	var got any
	if err := json.Unmarshal(data, &got); err != nil {
		t.Fatalf("%s: %v", path, err)
	}
	for _, difference := range differences(path, got, want) {
		t.Errorf("%s\nin %s", difference, data)
	}
}

// differences matches objects as subsets and arrays item by item. A member that is absent is null.
func differences(path string, got, want any) (found []string) {
	switch want := want.(type) {
	case map[string]any:
		if got, isObject := got.(map[string]any); isObject {
			for _, name := range slices.Sorted(maps.Keys(want)) {
				found = append(found, differences(path+"."+name, got[name], want[name])...)
			}
			return found
		}
	case []any:
		if got, isArray := got.([]any); isArray && len(got) == len(want) {
			for i := range want {
				found = append(found, differences(fmt.Sprintf("%s[%d]", path, i), got[i], want[i])...)
			}
			return found
		}
	default:
		if got == want {
			return nil
		}
	}
	return []string{fmt.Sprintf("%s is %v, want %v", path, got, want)}
}
