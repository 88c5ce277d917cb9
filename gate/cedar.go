package gate

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strconv"

	"github.com/cedar-policy/cedar-go"
	"github.com/cedar-policy/cedar-go/types"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/text"
)

// maxCedarValues bounds the time to build a set, which is quadratic if its items are made to collide.
const maxCedarValues = 1000

type cedarPolicies struct {
	set      *cedar.PolicySet
	entities cedar.EntityMap
}

// loadCedar returns nil for no policies, and appends the text of each file to texts.
func loadCedar(policies, entities string, texts [][]byte) (*cedarPolicies, [][]byte, error) {
	if policies == "" && entities != "" {
		return nil, nil, errors.New("cedar.policies: is missing")
	} else if policies == "" {
		return nil, texts, nil
	}
	c := new(cedarPolicies)
	load := func(key, path string, parse func([]byte) error) error {
		data, err := os.ReadFile(path)
		if err == nil {
			data, err = text.Decode(data)
		}
		if texts = append(texts, data); err == nil {
			err = parse(data)
		}
		if err != nil {
			return fmt.Errorf("cedar.%s: %s", key, err.Error())
		}
		return nil
	}
	err := load("policies", policies, func(data []byte) (err error) {
		c.set, err = cedar.NewPolicySetFromBytes(policies, data)
		return err
	})
	if err == nil && entities != "" {
		err = load("entities", entities, func(data []byte) error {
			_, notStrict := ijson.Canonical(data)
			return errors.Join(notStrict, json.Unmarshal(data, &c.entities))
		})
	}
	return c, texts, err
}

// checkCedar denies on an error too, since Cedar passes over a forbid that has one.
// A session is put to it call by call.
func (r *run) checkCedar() error {
	if r.cedar == nil || r.grant != nil {
		return nil
	}
	parameters := r.parameters.Bytes()
	if countValues(parameters) > maxCedarValues {
		return r.did("cedar", permissionDenied.because("the parameters have over %d values, which is too many for Cedar", maxCedarValues))
	}
	w := r.warrant
	// An agent's name is only as good as its issuer, so that is part of it.
	principal := cedar.Entity{UID: cedar.NewEntityUID("SelfIssued", cedar.String(pubkey.Thumbprint(w.Root.key)))}
	if w.Issuer != "" {
		principal.UID = cedar.NewEntityUID("Agent", cedar.String(w.Issuer+" "+w.Agent))
		principal.Parents = cedar.NewEntityUIDSet(cedar.NewEntityUID("Issuer", cedar.String(w.Issuer)))
	}
	decision, found := cedar.Authorize(r.cedar.set, withPrincipal{r.cedar.entities, principal}, cedar.Request{
		Principal: principal.UID, Action: cedar.NewEntityUID("Action", cedar.String(r.action)), Resource: cedar.NewEntityUID("Resource", cedar.String(r.resource)),
		Context: cedar.NewRecord(cedar.RecordMap{
			"agent": cedar.String(w.Agent), "delegate": cedar.String(w.Delegate), "issuer": cedar.String(w.Issuer), "tier": cedar.String(w.Tier),
			"target": cedar.String(r.target), "resource": cedar.String(r.resource), "now": cedar.NewDatetime(r.now), "parameters": cedarValue(parameters),
		}),
	})
	switch {
	case len(found.Errors) > 0:
		return r.did("cedar", permissionDenied.because("a Cedar policy cannot be evaluated: %s", found.Errors[0]))
	case decision != cedar.Allow:
		return r.did("cedar", permissionDenied.because("the Cedar policies do not permit it"))
	}
	return r.did("cedar", nil)
}

// withPrincipal adds the principal's issuer to whatever the entities say of it.
type withPrincipal struct {
	cedar.EntityMap
	principal cedar.Entity
}

func (w withPrincipal) Get(uid cedar.EntityUID) (cedar.Entity, bool) {
	e, ok := w.EntityMap.Get(uid)
	if uid != w.principal.UID {
		return e, ok
	}
	e.UID, e.Parents = uid, cedar.NewEntityUIDSet(append(e.Parents.Slice(), w.principal.Parents.Slice()...)...)
	return e, true
}

func countValues(v ijson.Raw) int {
	n := 1
	if object, err := ijson.Inner(v); err == nil {
		for _, member := range object.All() {
			n += countValues(member)
		}
	} else if v.Kind() == '[' {
		for _, item := range ijson.Items(v) {
			n += countValues(item)
		}
	}
	return n
}

// cedarValue does not use Cedar's own reader, in which an agent could write an entity.
// A null, or a number that Cedar has no type for, becomes its text.
func cedarValue(v ijson.Raw) cedar.Value {
	switch v.Kind() {
	case '"':
		s, _ := ijson.AsText(v)
		return cedar.String(s)
	case 't', 'f':
		return cedar.Boolean(v.Kind() == 't')
	case '[':
		var items []cedar.Value
		for _, item := range ijson.Items(v) {
			items = append(items, cedarValue(item))
		}
		return cedar.NewSet(items...)
	case '{':
		object, _ := ijson.Inner(v)
		record := cedar.RecordMap{}
		for name, member := range object.All() {
			record[cedar.String(name)] = cedarValue(member)
		}
		return cedar.NewRecord(record)
	default:
	}
	if n, err := strconv.ParseInt(string(v), 10, 64); err == nil {
		return cedar.Long(n)
	}
	if d, err := types.ParseDecimal(string(v)); err == nil {
		return d
	}
	return cedar.String(v)
}
