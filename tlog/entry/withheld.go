package entry

import (
	"encoding/base64"
	"errors"
	"math/bits"
	"strconv"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
)

// Withheld says which of a manifest's entities the node did not grant to it. The zero value means
// none.
//
// In a leaf, the member "withheld" is their number and "withheld_mask" is a bitmap in base64url.
// Bit i, counted from the highest bit of the first byte, stands for the manifest's ith distinct
// URI. The manifest's own URI is number 0.
type Withheld struct {
	count uint64
	mask  string
}

// Withhold returns the [Withheld] that marks some of a manifest's entities.
func Withhold(entities, withheld []string) Withheld {
	if len(withheld) == 0 {
		return Withheld{}
	}
	marked := make(map[string]bool, len(withheld))
	for _, entity := range withheld {
		marked[entity] = true
	}
	mask := make([]byte, (len(entities)+7)/8)
	for i, entity := range entities {
		if marked[entity] {
			mask[i/8] |= 0x80 >> (i % 8)
		}
	}
	return Withheld{uint64(len(marked)), string(mask)}
}

// Count returns how many entities are withheld.
func (w Withheld) Count() int { return int(w.count) }

// Split divides a manifest's entities into granted and withheld, and keeps their order. If the leaf
// has a number but no bitmap, only the manifest's own URI counts as granted.
func (w Withheld) Split(entities []string) (granted, withheld []string) {
	if w.count == 0 {
		return entities, nil
	}
	for i, entity := range entities {
		if w.mask == "" && i > 0 || i/8 < len(w.mask) && w.mask[i/8]&(0x80>>(i%8)) != 0 {
			withheld = append(withheld, entity)
		} else {
			granted = append(granted, entity)
		}
	}
	return granted, withheld
}

func (w Withheld) addTo(leaf ijson.Object) ijson.Object {
	if w.count == 0 {
		return leaf
	}
	return leaf.With("withheld", strconv.AppendUint(nil, w.count, 10)).WithText("withheld_mask", syntax.FormatBase64URL([]byte(w.mask)))
}

func readWithheld(f *ijson.Fields) (w Withheld) {
	if f.Has("withheld") {
		w.count = ijson.Count(f, "withheld")
	}
	if !f.Has("withheld_mask") {
		return w
	}
	mask, marked := ijson.Text(f, "withheld_mask", base64.RawURLEncoding.Strict().DecodeString), 0
	for _, b := range mask {
		marked += bits.OnesCount8(b)
	}
	if marked == 0 || uint64(marked) != w.count || mask[0]&0x80 != 0 {
		f.Fail("withheld_mask", errors.New("does not mark as many listed entities as withheld says"))
	}
	w.mask = string(mask)
	return w
}
