package passport

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
)

// MaxItems limits the permissions in a passport, and the resources in a
// permission.
const MaxItems = 100

// A Permission allows a call only if the call satisfies all of its fields.
type Permission struct {
	Action string `json:"action"`
	// Resources and Target are in canonical form. An empty Target matches any
	// target.
	Resources []string `json:"resources,omitempty"`
	Target    string   `json:"target,omitzero"`
	// Expires is the earliest of the permission's expiry, its expires_at
	// constraint, and the passport's expiry.
	Expires time.Time `json:"expires_at"`

	Rate Rate `json:"rate,omitzero"`
	// Caps maps a parameter's name to its highest allowed value.
	Caps     map[string]float64 `json:"caps,omitempty"`
	MinScore float64            `json:"min_trust_score,omitzero"`
	// Unknown lists the constraints that cannot be evaluated, as "name=value".
	Unknown []string `json:"unknown,omitempty"`
}

// A Rate is a rate limit: at most Calls calls in any window of Seconds seconds.
// The zero Rate has no limit.
type Rate struct {
	Calls   uint64 `json:"calls"`
	Seconds int64  `json:"seconds"`
}

var spans = map[string]int64{"second": 1, "minute": 60, "hour": 3600, "day": 86400}

func parseRate(text string) (Rate, bool) {
	number, unit, _ := strings.Cut(text, "/")
	calls, err := strconv.ParseUint(number, 10, 48)
	return Rate{calls, spans[unit]}, err == nil && spans[unit] != 0
}

// parseNumber parses a JSON number.
func parseNumber(raw []byte) (float64, error) {
	if ijson.Raw(raw).Kind() != '0' {
		return 0, errors.New("want a number")
	}
	return strconv.ParseFloat(string(raw), 64)
}

func readPermission(f *ijson.Fields, expires time.Time, isSDK bool) Permission {
	f.Object = WithoutNulls(f.Object)
	p := Permission{
		Action: ijson.Text(f, "action", Name), Resources: ijson.OptionalList(f, "resources", MaxItems, ijson.TextItem(Resource)),
		Expires: expires,
	}
	if isSDK && !f.Has("resources") {
		p.Resources = []string{"*"} // the SDKs' format cannot name resources
	}
	if f.Text("target") != "*" {
		p.Target = ijson.OptionalText(f, "target", Target)
	}
	if f.Has("expires_at") {
		p.expireBy(ijson.Text(f, "expires_at", syntax.Time))
	}
	for name, value := range ijson.Optional(f, "constraints", Object).All() {
		if !p.constrain(name, value) {
			p.Unknown = append(p.Unknown, name+"="+string(value))
		}
	}
	return p
}

func (p *Permission) expireBy(t time.Time) {
	if t.Before(p.Expires) {
		p.Expires = t
	}
}

// constrain adds a constraint to p, and reports whether it understood it.
func (p *Permission) constrain(name string, value ijson.Raw) (ok bool) {
	text, _ := ijson.AsText(value)
	number, notNumber := parseNumber(value)
	switch parameter, isCap := strings.CutPrefix(name, "max_"); {
	case name == "rate_limit":
		if rate, ok := parseRate(text); ok {
			p.Rate = rate
			return true
		}
	case name == "expires_at":
		if t, err := syntax.Time(text); err == nil {
			p.expireBy(t)
			return true
		}
	case notNumber != nil:
	case name == "min_trust_score":
		p.MinScore = number
		return true
	case isCap:
		if p.Caps == nil {
			p.Caps = map[string]float64{}
		}
		p.Caps[parameter] = number
		return true
	}
	return false
}

// IsConstrained reports whether p has any constraint other than an expiry.
func (p Permission) IsConstrained() bool {
	return p.Rate != Rate{} || p.Caps != nil || p.MinScore != 0 || p.Unknown != nil
}

// Parameters are a call's parameters, prepared for checking against caps. Some
// tools ignore the case of names, so a cap applies to a name in any case.
type Parameters struct {
	exact map[string]bool
	// highest maps a folded name to its highest value. A value that is not a
	// number counts as infinite. So does a negative number, which many tools take
	// to mean "no limit".
	highest map[string]float64
}

// Fold returns the same string for any two names that differ only in case.
func Fold(name string) string { return strings.ToUpper(strings.ToLower(name)) }

// ParametersOf prepares a call's parameters, so that each is parsed once
// however many caps there are.
func ParametersOf(members ijson.Object) Parameters {
	p := Parameters{map[string]bool{}, map[string]float64{}}
	for name, value := range members.All() {
		number, err := parseNumber(value)
		if err != nil || number < 0 {
			number = math.Inf(1)
		}
		p.exact[name], p.highest[Fold(name)] = true, max(number, p.highest[Fold(name)])
	}
	return p
}

// Check returns an error that names the first constraint that a call would
// violate. It does not check the rate limit.
func (p Permission) Check(parameters func() Parameters, score float64) error {
	if p.Unknown != nil {
		return fmt.Errorf("the constraint %.200s cannot be evaluated", p.Unknown[0])
	}
	if score < p.MinScore {
		return fmt.Errorf("the passport has no current trust score of at least %v", p.MinScore)
	}
	for name, most := range p.Caps {
		given := parameters()
		if !given.exact[name] && !given.exact["max_"+name] {
			return fmt.Errorf("the parameter %.80q is missing, so its cap cannot be evaluated", name)
		}
		if max(given.highest[Fold(name)], given.highest[Fold("max_"+name)]) > most {
			return fmt.Errorf("the parameter %.80q is not a number from 0 to %v", name, most)
		}
	}
	return nil
}

// includes reports whether p allows everything that child allows.
func (p Permission) includes(child Permission) bool {
	if !Covers(p.Action, child.Action) || p.Target != "" && p.Target != child.Target ||
		child.Expires.After(p.Expires) || child.MinScore < p.MinScore {
		return false
	}
	if p.Rate != (Rate{}) && (child.Rate == Rate{} || child.Rate.Calls > p.Rate.Calls || child.Rate.perSecond() > p.Rate.perSecond()) {
		return false
	}
	for name, most := range p.Caps {
		if own, ok := child.Caps[name]; !ok || own > most {
			return false
		}
	}
	return !slices.ContainsFunc(p.Unknown, func(c string) bool { return !slices.Contains(child.Unknown, c) }) &&
		!slices.ContainsFunc(child.Resources, func(r string) bool { return !HasResource(p.Resources, r) })
}

func (r Rate) perSecond() float64 { return float64(r.Calls) / float64(r.Seconds) }
