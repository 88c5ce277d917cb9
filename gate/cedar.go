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

// maxCedarValues limits the JSON values in a call's parameters. Building a
// Cedar set takes quadratic time if an attacker picks items whose hashes
// collide.
const maxCedarValues = 1000

type cedarPolicies struct {
	set      *cedar.PolicySet
	entities cedar.EntityMap
}

// loadCedar reads the Cedar policy and entity files, and appends the text of
// each to texts for the policy hash. It returns nil policies if none are
// configured.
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
		texts = append(texts, data)
		if err == nil {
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

// checkCedar evaluates the Cedar policies for a call. An evaluation error is a
// denial, because Cedar itself skips a forbid policy that has an error. A
// request for a session is not evaluated; each call under the session is.
func (e *evaluation) checkCedar() error {
	if e.cedar == nil || e.grant != nil {
		return nil
	}
	parameters := e.parameters.Bytes()
	if countValues(parameters) > maxCedarValues {
		return e.record("cedar", permissionDenied.because("the parameters have over %d values, which is too many for Cedar", maxCedarValues))
	}
	chain := e.chain
	// Any issuer can use any agent name, so the principal's ID includes the
	// issuer.
	principal := cedar.Entity{UID: cedar.NewEntityUID("SelfIssued", cedar.String(pubkey.Thumbprint(chain.Root.key)))}
	if chain.Issuer != "" {
		principal.UID = cedar.NewEntityUID("Agent", cedar.String(chain.Issuer+" "+chain.Agent))
		principal.Parents = cedar.NewEntityUIDSet(cedar.NewEntityUID("Issuer", cedar.String(chain.Issuer)))
	}
	decision, found := cedar.Authorize(e.cedar.set, withPrincipal{e.cedar.entities, principal}, cedar.Request{
		Principal: principal.UID, Action: cedar.NewEntityUID("Action", cedar.String(e.action)),
		Resource: cedar.NewEntityUID("Resource", cedar.String(e.resource)),
		Context: cedar.NewRecord(cedar.RecordMap{
			"agent": cedar.String(chain.Agent), "delegate": cedar.String(chain.Delegate),
			"issuer": cedar.String(chain.Issuer), "tier": cedar.String(chain.Tier),
			"target": cedar.String(e.target), "resource": cedar.String(e.resource), "now": cedar.NewDatetime(e.now),
			"parameters": cedarValue(parameters),
		}),
	})
	switch {
	case len(found.Errors) > 0:
		return e.record("cedar", permissionDenied.because("a Cedar policy cannot be evaluated: %s", found.Errors[0]))
	case decision != cedar.Allow:
		return e.record("cedar", permissionDenied.because("the Cedar policies do not permit it"))
	}
	return e.record("cedar", nil)
}

// withPrincipal is the configured entities, with the principal's issuer added
// to the principal's parents.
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

// cedarValue converts a JSON value to a Cedar value. It avoids Cedar's own JSON
// parser, whose escapes would let an agent forge an entity reference. A null,
// or a number that Cedar has no type for, becomes a string.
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
