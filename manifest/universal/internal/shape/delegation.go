package shape

import (
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
)

// A Pointer refers to something outside the manifest.
type Pointer struct {
	ID, Type string
	// Delegation is set for a um:agentDelegation, the one known type.
	Delegation *Delegation
}

// A Delegation lets an agent act for the subject.
type Delegation struct {
	DelegateID, DelegateType string
	DelegatedAt, ExpiresAt   time.Time
	Scope                    []string
}

func (m *Manifest) readPointer(f *ijson.Fields) Pointer {
	p := Pointer{ID: ijson.OptionalText(f, "@id", syntax.AnyText), Type: ijson.Text(f, "@type", syntax.NonEmpty)}
	// A pointer type may replace target with other members, so an unknown type
	// cannot be required to have one.
	allow(f, "target")
	optionalTime(f, "createdAt")
	optionalTime(f, "expiresAt")
	if p.Type == "um:agentDelegation" {
		ijson.Text(f, "delegatedBy", m.isSubject)
		ijson.OptionalText(f, "livenessEndpoint", syntax.URI)
		p.Delegation = &Delegation{
			DelegateType: ijson.Text(f, "delegateType", syntax.OneOf("ai-agent", "bot", "proxy", "human-delegate")),
			DelegateID:   ijson.OptionalText(f, "delegateId", syntax.AnyText),
			DelegatedAt:  ijson.Text(f, "delegatedAt", syntax.Time),
			ExpiresAt:    ijson.Text(f, "expiresAt", syntax.Time),
			Scope:        ijson.OptionalList(f, "scope", maxItems, ijson.TextItem(syntax.AnyText)),
		}
	}
	return p
}

// Human is the executor of a session that no agent operates.
const Human = "human"

// An Actor is who operates the session: the executor of an actorState.
type Actor struct{ Type, DelegateID, DelegationRef string }

func (m *Manifest) readActor(f *ijson.Fields) *Actor {
	ijson.Text(f, "principal", m.isSubject)
	if !f.Has("executor") {
		return &Actor{Type: Human}
	}
	return ijson.Value(f, "executor", ijson.Nested(func(f *ijson.Fields) *Actor {
		kind := ijson.Text(f, "type", syntax.OneOf(Human, "agent", "hybrid"))
		if kind != Human {
			require(f, "delegateId")
		}
		optionalTime(f, "lastVerifiedAt")
		return &Actor{kind, ijson.OptionalText(f, "delegateId", syntax.NonEmpty), ijson.OptionalText(f, "delegationRef", syntax.NonEmpty)}
	}))
}
