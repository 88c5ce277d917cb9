package universal_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/fednode/fednode/manifest/universal"
)

// official reads a file of the official suite, which is not part of this project.
func official(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile("../../../shared/vectors/universal-manifest/" + name)
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("the official suite is not beside the checkout")
	}
	return must(data, err)
}

type suiteEntry = map[string]json.RawMessage

func suite(t testing.TB) []suiteEntry {
	var expected struct{ Fixtures []suiteEntry }
	must(0, json.Unmarshal(official(t, "v0.4/expected.json"), &expected))
	return expected.Fixtures
}

func TestTheOfficialSuitePasses(t *testing.T) {
	for _, entry := range suite(t) {
		name := decode[string](entry["filename"])
		t.Run(name, func(t *testing.T) {
			data, evaluator := official(t, "v0.4/"+name), new(universal.Evaluator)
			wantAccept := decode[string](entry["expectedResult"]) == "accept"
			if entry["validationMode"] == nil {
				if err := evaluator.Validate(t.Context(), data); (err == nil) != wantAccept {
					t.Errorf("got %v, want accept = %t", err, wantAccept)
				}
				return
			}
			r := evaluator.Evaluate(t.Context(), data, must(universal.ParseContext(entry["evaluationContext"]))).Receipt
			if (r.Outcome != universal.Rejected) != wantAccept {
				t.Errorf("the outcome is %s: %s", r.Outcome, r.Detail)
			}
			for member, want := range entry {
				if assertion, ok := strings.CutPrefix(member, "expected"); ok && assertion != "Result" && !satisfies(r, assertion, decode[any](want)) {
					t.Errorf("%s is not %s in %s", member, want, encode(r))
				}
			}
		})
	}
}

// satisfies reports whether r satisfies an assertion of the suite. It is false
// for an unknown assertion.
func satisfies(r universal.Receipt, assertion string, want any) bool {
	receipt := decode[map[string]any](encode(r))
	lists := map[string]string{
		"FacetStatus": "facetStatuses", "ClaimStatus": "claimStatuses", "ConsentStatus": "consentStatuses",
		"UnprocessedEntry": "unprocessedEntries",
	}
	switch {
	case assertion == "ReceiptOutcome":
		return receipt["outcome"] == want
	case assertion == "LivenessFreshnessClass":
		return r.LivenessStatus != nil && r.LivenessStatus.FreshnessClass == want
	case assertion == "WarningsContain":
		return !slices.ContainsFunc(want.([]any), func(marker any) bool { return !strings.Contains(string(encode(r.Warnings)), marker.(string)) })
	case lists[assertion] != "":
		items, _ := receipt[lists[assertion]].([]any)
		return slices.ContainsFunc(items, func(item any) bool { return contains(item, want) })
	}
	return receipt[strings.ToLower(assertion[:1])+assertion[1:]] == want
}

func contains(got, want any) bool {
	members, isObject := want.(map[string]any)
	if !isObject {
		return got == want
	}
	object, _ := got.(map[string]any)
	for name, value := range members {
		if !contains(object[name], value) {
			return false
		}
	}
	return true
}

func savedForms(text []byte) map[string][]byte {
	crlf := bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))
	wide := func(order binary.ByteOrder, mark string) []byte {
		return must(binary.Append(nil, order, utf16.Encode([]rune(mark+string(crlf)))))
	}
	return map[string][]byte{
		"bom": append([]byte("\ufeff"), text...), "crlf": crlf,
		"utf16le": wide(binary.LittleEndian, "\ufeff"), "utf16be": wide(binary.BigEndian, "\ufeff"), "unmarked": wide(binary.LittleEndian, ""),
	}
}

func TestHowAFileWasSavedChangesNoReceipt(t *testing.T) {
	var indented bytes.Buffer
	must(0, json.Indent(&indented, sign(t, consented("profile", `{"name":"Zoë 🔑"}`)), "", " "))
	atLimit := append(bytes.Clone(indented.Bytes()), bytes.Repeat([]byte("\n"), universal.MaxSize-indented.Len())...)
	for name, c := range map[string]struct {
		text []byte
		want universal.Outcome
	}{
		"sound":     {indented.Bytes(), universal.Accepted},
		"cut short": {indented.Bytes()[:300], universal.Rejected},
		"at limit":  {atLimit, universal.Accepted},
		"too large": {append(bytes.Clone(atLimit), '\n'), universal.Rejected},
	} {
		want := evaluate(t, c.text, universal.Context{}).Receipt
		if want.Outcome != c.want {
			t.Errorf("%s: %s", name, encode(want))
		}
		for form, data := range savedForms(c.text) {
			if got := evaluate(t, data, universal.Context{}).Receipt; !bytes.Equal(encode(got), encode(want)) {
				t.Errorf("%s as %s: got %s, want %s", name, form, encode(got), encode(want))
			}
		}
	}
}
