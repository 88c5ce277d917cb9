package ijson_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/text"
)

func TestCanonical(t *testing.T) {
	for input, want := range map[string]string{
		`{"b": [1.0, -0, 1E21, 1e-7], "a": "\u00fc\/"}`: `{"a":"ü/","b":[1,0,1e+21,1e-7]}`,
		`{"\ufb33":1,"\ud83d\udd11":2}`:                 "{\"🔑\":2,\"\ufb33\":1}",
		`[9007199254740992,-9007199254740992]`:          `[9007199254740992,-9007199254740992]`,
	} {
		if got, err := ijson.Canonical([]byte(input)); string(got) != want {
			t.Errorf("%s: got %s, %v; want %s", input, got, err, want)
		}
	}
}

func TestCanonicalSaysWhere(t *testing.T) {
	for input, want := range map[string]string{
		"{\n\"a\": {\"b\": 1,\n\"b\": 2}}": `line 3, at "/a/b": duplicate`,
		"{\"a\":\n[0, 9007199254740993]}":  `line 2, at "/a/1": the integer is past 2^53`,
		`[9007199254740993.0]`:             "past 2^53",
		`[1000000000000000000000000]`:      "past 2^53",
		"{\"a\": 1,\n}":                    "line 1",
		"{}\n\n{}":                         "line 3: data follows",
		" \n":                              "empty",
	} {
		_, err := ijson.Canonical([]byte(input))
		if !errors.Is(err, refusal.MalformedJSON) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", input, err, want)
		}
	}
}

func TestObjectEditsStayCanonical(t *testing.T) {
	o, err := ijson.ParseObject([]byte(`{"ü":0,"d":{"x":[]},"b\n":1,"a":2}`))
	if err != nil {
		t.Fatal(err)
	}
	edited := o.With("c", ijson.String("\"<\x01")).With("a", ijson.Raw("3")).
		With("z", ijson.Array([]string{"p", "q"}, ijson.String)).Without("d")
	if got, want := string(edited.Bytes()), `{"a":3,"b\n":1,"c":"\"<\u0001","z":["p","q"],"ü":0}`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if got, want := string(o.Bytes()), `{"a":2,"b\n":1,"d":{"x":[]},"ü":0}`; got != want {
		t.Errorf("the original became %s", got)
	}
	if _, err := ijson.Canonical(ijson.String("b\xfcro")); err == nil {
		t.Error("a string that is not UTF-8 was repaired")
	}
}

func TestFieldsKeepTheFirstFault(t *testing.T) {
	o, _ := ijson.ParseObject([]byte(`{"a":"x","list":["y",5]}`))
	f := &ijson.Fields{Object: o}
	a := ijson.Text(f, "a", syntax.NonEmpty)
	ijson.List(f, "list", 2, ijson.TextItem(syntax.NonEmpty))
	ijson.Text(f, "missing", syntax.NonEmpty)
	if a != "x" || f.Err() == nil || f.Err().Error() != "list[1]: want a string, got a number" {
		t.Errorf("got %q, %v", a, f.Err())
	}
}

func TestMessagesKeepDocumentsAndCase(t *testing.T) {
	type message struct {
		Name string    `json:"name"`
		Doc  ijson.Raw `json:"doc"`
	}
	const wire = "{\"name\":\"\",\"doc\":{\"a\":\"<\u2028\",\"n\":1e+21}}"
	var m message
	if err := ijson.Unmarshal([]byte(strings.Replace(wire, `"name":""`, `"NAME":"x"`, 1)), &m); err != nil {
		t.Fatal(err)
	}
	if got, err := ijson.Marshal(m); string(got) != wire {
		t.Errorf("got %s, %v", got, err)
	}
}

func FuzzCanonical(f *testing.F) {
	f.Add([]byte(`{"b":[1.5e3,true,null],"a":"\ud83d\udd11","":{}}`))
	f.Add([]byte(`[1e20,9007199254740991.5]`))
	f.Add([]byte(`9007199254740991.5`))
	f.Fuzz(func(t *testing.T, data []byte) {
		canonical, err := ijson.Canonical(data)
		if err != nil {
			return
		}
		if again, err := ijson.Canonical(canonical); !bytes.Equal(again, canonical) {
			t.Fatalf("%s reads back as %s, %v", canonical, again, err)
		}
		if o, err := ijson.ParseObject(data); err == nil && !bytes.Equal(o.Bytes(), canonical) {
			t.Fatalf("the object is %s, want %s", o.Bytes(), canonical)
		}
		var before, after any
		decoded, _ := text.Decode(data)
		err = errors.Join(json.Unmarshal(decoded, &before), json.Unmarshal(canonical, &after))
		if err != nil || !reflect.DeepEqual(before, after) {
			t.Fatalf("encoding/json reads %v before and %v after: %v", before, after, err)
		}
	})
}
