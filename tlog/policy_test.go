package tlog

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	cosignature "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/testdoc"
)

func witnessKey(name string) string {
	vkey, _ := note.NewEd25519VerifierKey(name, testdoc.NewKey(name).Public())
	vkey, _ = cosignature.VKeyToCosignatureV1(vkey)
	return vkey
}

var twoWitnesses = "# ours\nwitness a " + witnessKey("a") + " https://a.example # first\n" +
	"  witness b " + witnessKey("b") + " https://b.example/w\ngroup both any a b\nquorum both\n"

func TestParsePolicy(t *testing.T) {
	for _, file := range []string{twoWitnesses, "\ufeff" + strings.ReplaceAll(twoWitnesses, "\n", "\r\n")} {
		p, err := ParsePolicy([]byte(file), http.DefaultTransport)
		if err != nil || !slices.Equal(p.Witnesses(), []string{witnessKey("a"), witnessKey("b")}) {
			t.Errorf("got %v, %v", p.Witnesses(), err)
		}
	}
	p, err := ParsePolicy([]byte(strings.Replace(twoWitnesses, "quorum both", "quorum none", 1)), http.DefaultTransport)
	if err != nil || p.Witnesses() != nil {
		t.Errorf("with no quorum: got %v, %v", p.Witnesses(), err)
	}
	p, err = ParsePolicy([]byte(strings.Replace(twoWitnesses, " https://a.example", "", 1)), http.DefaultTransport)
	if err != nil || !slices.Equal(p.Witnesses(), []string{witnessKey("b")}) || len(p.group.Endpoints()) != 1 {
		t.Errorf("with no URL for one witness: got %v, %v", p.Witnesses(), err)
	}
	for _, tc := range []struct{ old, next, want string }{
		{" https://b.example/w\ngroup both any", "\ngroup both all", "the witnesses that have a URL cannot meet the quorum"},
		{"https://b.example/w", "b.example", "the witness \"b\": \"b.example\" is not an http"},
		{"https://b.example/w", "https://a.example/", "another witness has this URL"},
		{"any a b", "0 a b", "line 4: the threshold"},
		{"any a b", "all", "line 4: want group"},
		{"quorum both", "quorum both\nquorum none", "line 6: a policy has only one quorum line"},
	} {
		_, err := ParsePolicy([]byte(strings.Replace(twoWitnesses, tc.old, tc.next, 1)), http.DefaultTransport)
		if err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("got %v, want %q", err, tc.want)
		}
	}
}

func FuzzPolicy(f *testing.F) {
	f.Add([]byte(twoWitnesses))
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := ParsePolicy(data, http.DefaultTransport)
		if err == nil && p.Witnesses() != nil && p.group.Satisfied([]byte("text\n\n— log AAAAAAAA\n")) {
			t.Errorf("%q is met with no cosignature", data)
		}
	})
}
