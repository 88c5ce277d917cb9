package ijson

import (
	"bytes"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/gowebpki/jcs"
)

func TestOrdinaryDocumentsArePlain(t *testing.T) {
	for _, doc := range []string{`{}`, `[[],{}]`, `{"":0,"a":[1,20,true,null],"b":{"c":"büro <&>"}}`, strings.Repeat("[", 32) + strings.Repeat("]", 32)} {
		if !isPlain([]byte(doc)) {
			t.Errorf("%s is not", doc)
		}
	}
}

// The short cut must agree with the long way whenever it is taken.
func FuzzPlain(f *testing.F) {
	for _, seed := range []string{
		`{"a":[1,true,null],"b":{"c":"ü"}}`, `{"b":1,"a":2}`, `{"a":1,"a":1}`, `{"":1,"":1}`, `[01]`, `[-0]`, `[1.0]`, `[1e2]`, `[9007199254740993]`, `[1,]`, `[1}`, `{"a"}`,
		`"\u0041"`, "\"\n\"", `{"！":1,"🔑":2}`, `[] `, `truefalse`, `{"a":"\\","b":["\"]",{":":","}]}`, strings.Repeat("[", 33) + strings.Repeat("]", 33),
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if utf8.Valid(data) && isPlain(data) {
			if want, err := jcs.Transform(data); check(data) != nil || err != nil || !bytes.Equal(data, want) {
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
