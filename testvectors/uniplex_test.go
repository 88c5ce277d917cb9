package testvectors_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/fednode/fednode/gate"
)

// uniplexMinimums has the counts of the specification's section 33.1, and then ours.
var uniplexMinimums = map[string]int{
	"signature": 20, "issuer_policy": 15, "permission": 20, "nonce": 15, "pop": 30, "session": 25, "session_resource": 10, "delegation": 20,
	"canonicalization": 24, "constraint": 12, "revocation": 12, "malformed": 12,
}

type uniplexFile struct {
	Now      time.Time
	Policies map[string]string
	Stores   map[string]json.RawMessage
	Vectors  []uniplexVector
}

type uniplexVector struct {
	Category, Name, Policy, Store string
	Steps                         []uniplexStep
	Kind, Input, Canonical        string
	Error                         bool
}

type uniplexStep struct {
	At                       time.Time
	Store, Decision, Warning string
	Request                  json.RawMessage
	RequestText              string         `json:"request_text"`
	TokenFrom                *int           `json:"token_from"`
	TokenWith                map[string]any `json:"token_with"`
	Reasons                  []gate.Reason  `json:"reason_codes"`
	Token                    map[string]any `json:"session_token"`
	RemainingCalls           *uint64        `json:"remaining_calls"`
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestUniplex(t *testing.T) {
	var file uniplexFile
	data, err := os.ReadFile("uniplex.json")
	noError(t, err)
	noError(t, json.Unmarshal(data, &file))
	counts := map[string]int{}
	for _, v := range file.Vectors {
		counts[v.Category]++
		t.Run(v.Category+"/"+v.Name, func(t *testing.T) {
			if v.Category == "canonicalization" {
				v.checkCanonical(t)
			} else {
				file.play(t, v)
			}
		})
	}
	for category, least := range uniplexMinimums {
		if counts[category] < least {
			t.Errorf("%s has %d vectors, want at least %d", category, counts[category], least)
		}
	}
}

func (v uniplexVector) checkCanonical(t *testing.T) {
	canonical := map[string]func(string) (string, error){"target": gate.CanonicalTarget, "resource": gate.CanonicalResource}[v.Kind]
	got, err := canonical(v.Input)
	if (err != nil) != v.Error || err == nil && got != v.Canonical {
		t.Errorf("%q gave %q (%v), want %q", v.Input, got, err, v.Canonical)
	}
}

// install replaces the trust store in one move, as an operator should.
func (f uniplexFile) install(t *testing.T, dir, store string) {
	t.Helper()
	if store == "" {
		return
	}
	next := filepath.Join(dir, "next.json")
	noError(t, os.WriteFile(next, f.Stores[store], 0o600))
	noError(t, os.Rename(next, filepath.Join(dir, "issuers.json")))
}

func (f uniplexFile) play(t *testing.T, v uniplexVector) {
	dir, now := t.TempDir(), f.Now
	f.install(t, dir, v.Store)
	policy, err := gate.ParsePolicy([]byte(f.Policies[v.Policy]), dir)
	noError(t, err)
	g, err := gate.New(gate.Config{Policy: policy, Now: func() time.Time { return now }})
	noError(t, err)

	tokens := make([]json.RawMessage, len(v.Steps))
	for i, s := range v.Steps {
		now = s.At
		f.install(t, dir, s.Store)
		d, err := g.Authorize(t.Context(), s.request(t, tokens))
		switch {
		case s.Decision == "error" && errors.Is(err, gate.ErrMalformed) && d == nil:
		case err != nil:
			t.Fatalf("step %d: got %v, want %s %s", i, err, s.Decision, s.Reasons)
		default:
			s.check(t, fmt.Sprint("step ", i), d)
			tokens[i] = d.SessionToken
		}
	}
}

func (s uniplexStep) request(t *testing.T, tokens []json.RawMessage) []byte {
	t.Helper()
	if s.TokenFrom == nil {
		return append([]byte(s.RequestText), s.Request...)
	}
	var request, token map[string]any
	noError(t, json.Unmarshal(s.Request, &request))
	noError(t, json.Unmarshal(tokens[*s.TokenFrom], &token))
	for name, value := range s.TokenWith {
		token[name] = value
		if value == nil {
			delete(token, name)
		}
	}
	request["session_token"] = token
	data, err := json.Marshal(request)
	noError(t, err)
	return data
}

func (s uniplexStep) check(t *testing.T, step string, d *gate.Decision) {
	t.Helper()
	if d.Outcome != s.Decision || !slices.Equal(d.Reasons, s.Reasons) {
		t.Errorf("%s: got %s %s (%s), want %s %s", step, d.Outcome, d.Reasons, d.Cause, s.Decision, s.Reasons)
	}
	if s.Warning != "" && !slices.Contains(d.Warnings, s.Warning) {
		t.Errorf("%s: the warnings %s lack %s", step, d.Warnings, s.Warning)
	}
	if !d.Allowed() && d.SessionToken != nil {
		t.Errorf("%s: a denial has a session token", step)
	}
	if s.Token != nil {
		checkContains(t, step+": session_token", d.SessionToken, s.Token)
	}
	if s.RemainingCalls != nil {
		got, err := json.Marshal(d.RemainingCalls)
		noError(t, err)
		checkContains(t, step+": remaining_calls", got, float64(*s.RemainingCalls))
	}
}
