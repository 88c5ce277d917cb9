package ijson

import (
	"bytes"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/gowebpki/jcs"
)

func TestOrdinaryDocumentsArePlain(t *testing.T) {
	for _, doc := range []string{
		`{}`, `[[],{}]`, " {\r\n\t\"b\": [ 1 , { } ], \"a\": 2 } ", `{"":0,"a":[1,20,true,null],"b":{"c":"büro <&>"}}`,
		strings.Repeat("[", 32) + strings.Repeat("]", 32),
	} {
		if _, ok := rewritePlain([]byte(doc)); !ok {
			t.Errorf("%s is not", doc)
		}
	}
}

// The fast path must agree with the general path whenever it is taken.
func FuzzPlain(f *testing.F) {
	for _, seed := range []string{
		`{"a":[1,true,null],"b":{"c":"ü"}}`, `{"b":1,"a":2}`, `{"a":1,"a":1}`, `{"":1,"":1}`,
		`[01]`, `[-0]`, `[1.0]`, `[1e2]`, `[9007199254740993]`, `[1,]`, `[1}`, `{"a"}`,
		`"\u0041"`, "\"\n\"", `{"！":1,"🔑":2}`, `[] `, `[1 2]`, "1\x00", `{"a!":{"d":1,"c":2},"a":0,"b":1,"a ":1}`,
		`{"b":1,"a":2,"b":3}`, `truefalse`, `{"a":"\\","b":["\"]",{":":","}]}`, strings.Repeat("[", 33) + strings.Repeat("]", 33),
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, ok := rewritePlain(data); ok && utf8.Valid(data) {
			if want, err := jcs.Transform(data); check(data) != nil || err != nil || !bytes.Equal(got, want) {
				t.Errorf("%q passed as plain", data)
			}
		}
		if o, err := ParseObject(data); err == nil {
			if want, _ := Canonical(data); !bytes.Equal(o.Bytes(), want) {
				t.Errorf("%q was split wrongly", data)
			}
		}
	})
}
