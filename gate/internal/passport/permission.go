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

// MaxItems bounds the permissions of a passport, and the resources of each.
const MaxItems = 100

// A Permission is met whole or not at all.
type Permission struct {
	Action string `json:"action"`
	// Resources and Target are canonical. Without a Target it holds at any.
	Resources []string `json:"resources,omitempty"`
	Target    string   `json:"target,omitzero"`
	// Expires is the earliest of its own expiry, its constraint's and its passport's.
	Expires time.Time `json:"expires_at"`

	Rate Rate `json:"rate,omitzero"`
	// Caps has the highest value of each parameter that has one.
	Caps     map[string]float64 `json:"caps,omitempty"`
	MinScore float64            `json:"min_trust_score,omitzero"`
	// Unknown has the constraints that cannot be evaluated, each with its value.
	Unknown []string `json:"unknown,omitempty"`
}

// A Rate allows so many calls in any span of so many seconds. The zero Rate has no limit.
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
	p := Permission{Action: ijson.Text(f, "action", Name), Resources: ijson.OptionalList(f, "resources", MaxItems, ijson.TextItem(Resource)), Expires: expires}
	if isSDK && !f.Has("resources") {
		p.Resources = []string{"*"} // that shape has no way to name any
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

// constrain reports whether it could read the constraint.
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

// IsConstrained reports whether it has any constraint but an expiry.
func (p Permission) IsConstrained() bool {
	return p.Rate != Rate{} || p.Caps != nil || p.MinScore != 0 || p.Unknown != nil
}

// Parameters are those of a call, as caps see them. Some tools match names in any
// case, so each name counts for all its spellings.
type Parameters struct {
	exact map[string]bool
	// highest is by folded name. What is no number is infinite, and so is a negative
	// one, which to many tools means no limit.
	highest map[string]float64
}

// Fold returns the same for any two names that differ only in case.
func Fold(name string) string { return strings.ToUpper(strings.ToLower(name)) }

// ParametersOf reads each member once, however many caps there are.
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

// Check returns the constraint, other than its rate, that a call would break.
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

// includes reports whether p allows all that child does, and constrains no more.
func (p Permission) includes(child Permission) bool {
	if !Covers(p.Action, child.Action) || p.Target != "" && p.Target != child.Target || child.Expires.After(p.Expires) || child.MinScore < p.MinScore {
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
