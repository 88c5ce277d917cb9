package credential

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
)

// splitSDJWT splits "JWT~disclosure~…~KB-JWT" into its parts. A plain JWT has
// only the first.
func splitSDJWT(token string) (signed string, disclosures []string, keyBinding string) {
	parts := strings.Split(token, "~")
	if len(parts) == 1 {
		return token, nil, ""
	}
	return parts[0], parts[1 : len(parts)-1], parts[len(parts)-1]
}

func digest(s string) string {
	sum := sha256.Sum256([]byte(s))
	return syntax.FormatBase64URL(sum[:])
}

func decode(part string) (ijson.Raw, error) {
	data, err := syntax.Bytes(part)
	if err != nil {
		return nil, err
	}
	return ijson.Canonical(data)
}

func decodeObject(part string) (ijson.Object, error) {
	data, err := decode(part)
	if err != nil {
		return ijson.Object{}, err
	}
	return ijson.Inner(data)
}

// maxNesting is the nesting limit of package ijson, which must parse the
// result.
const maxNesting = 32

// An expansion replaces digests with their disclosures.
type expansion struct {
	unused map[string][]ijson.Raw
	seen   map[string]bool
	err    error
}

// disclose returns the claims of an SD-JWT, as in section 7.1 of RFC 9901.
func disclose(payload ijson.Object, disclosures []string) (ijson.Object, error) {
	if payload.Has("_sd_alg") && payload.Text("_sd_alg") != "sha-256" {
		return payload, fmt.Errorf("an _sd_alg other than sha-256 %w", ErrUnsupported)
	}
	x := &expansion{unused: map[string][]ijson.Raw{}, seen: map[string]bool{}}
	for i, d := range disclosures {
		parts, err := decode(d)
		if err != nil || parts.Kind() != '[' || x.unused[digest(d)] != nil {
			return payload, fmt.Errorf("disclosure %d is malformed or repeated", i)
		}
		x.unused[digest(d)] = append([]ijson.Raw{}, ijson.Items(parts)...)
	}
	expanded := x.value(payload.Without("_sd_alg").Bytes(), 0)
	switch {
	case x.err != nil:
		return payload, x.err
	case len(x.unused) > 0:
		return payload, errors.New("a disclosure is not among those that the issuer signed")
	}
	// Parsing also rejects a disclosure that duplicates an existing member name.
	return ijson.ParseObject(expanded)
}

func (x *expansion) value(v ijson.Raw, depth int) []byte {
	var parts [][]byte
	switch object, notObject := ijson.Inner(v); {
	case depth > maxNesting:
		x.err = errors.New("its disclosures nest too deeply")
	case notObject == nil:
		add := func(name string, value ijson.Raw) {
			parts = append(parts, fmt.Appendf(nil, "%s:%s", ijson.String(name), x.value(value, depth+1)))
		}
		for name, value := range object.Without("_sd").All() {
			add(name, value)
		}
		for _, hash := range textsOf(object.Get("_sd")) {
			if name, value := x.take(hash, true); value != nil {
				add(name, value)
			}
		}
		return fmt.Appendf(nil, "{%s}", bytes.Join(parts, []byte(",")))
	case v.Kind() == '[':
		for _, item := range ijson.Items(v) {
			if holder, _ := ijson.Inner(item); holder.Has("...") {
				_, item = x.take(holder.Text("..."), false)
			}
			if item != nil {
				parts = append(parts, x.value(item, depth+1))
			}
		}
		return fmt.Appendf(nil, "[%s]", bytes.Join(parts, []byte(",")))
	}
	return v
}

// take returns the object member or array item that is disclosed for a digest,
// if there is one.
func (x *expansion) take(hash string, isMember bool) (name string, value ijson.Raw) {
	parts, isDisclosed := x.unused[hash]
	isRepeat := x.seen[hash]
	x.seen[hash] = true
	delete(x.unused, hash)
	switch {
	case isRepeat:
		x.err = errors.New("a digest is there twice")
	case !isDisclosed:
	case !isMember && len(parts) == 2:
		return "", parts[1]
	case isMember && len(parts) == 3:
		if name, ok := ijson.AsText(parts[1]); ok && name != "_sd" && name != "..." {
			return name, parts[2]
		}
		fallthrough
	default:
		x.err = errors.New("a disclosure does not fit the place of its digest")
	}
	return "", nil
}
