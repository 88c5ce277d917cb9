//go:build browser

package web_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/wire"
)

func save(t *testing.T, name string, content []byte) string {
	path := filepath.Join(t.TempDir(), name)
	must(0, os.WriteFile(path, content, 0o600))
	return path
}

func (b *tab) drop(paths ...string) {
	b.t.Helper()
	data := &input.DragData{Items: []*input.DragDataItem{}, Files: paths, DragOperationsMask: 1}
	b.turn(func() {
		for _, step := range []input.DispatchDragEventType{"dragEnter", "dragOver", "drop"} {
			call(b, input.DispatchDragEvent, input.DispatchDragEventParams{Type: step, X: 20, Y: 300, Data: data})
		}
	})
}

func (b *tab) choose(paths ...string) {
	b.t.Helper()
	b.turn(func() { b.do(chromedp.SetUploadFiles(chromedp.CSS("input[type=file]"), paths)) })
}

// fromWindows is text as PowerShell saves it.
func fromWindows(text []byte) []byte {
	units := utf16.Encode([]rune("\ufeff" + strings.ReplaceAll(string(text), "\n", "\r\n")))
	return must(binary.Append(nil, binary.LittleEndian, units))
}

func TestFiles(t *testing.T) {
	n := published(t)
	// JSON.parse and Object.assign disagree about this name.
	n.Publish(testdoc.Draft(agent, k1).With("__proto__", testdoc.Doc{"key_id": "x"}).Signed(k1))
	var proven wire.Proven
	must(0, json.Unmarshal(n.Get(wire.PathProof+url.QueryEscape(agent)).Body, &proven))
	manifest, proof := must(ijson.Indent(proven.Manifest)), []byte(proven.Proof)
	with := func(member string) []byte { return bytes.Replace(manifest, []byte("{"), []byte("{"+member+","), 1) }

	b := open(t, n.URL, "")
	asked := len(b.requested())

	b.drop(save(t, "agent.json", manifest))
	b.want(".dropzone dd", "", "agent.json", "None yet")
	b.wantVerdict()
	b.drop(save(t, "agent.tlog-proof", proof))
	b.wantVerdict("valid")
	b.wantChecks("passed", "form", "checkpoint", "inclusion", "leaf", "signature", "chain", "expiry")
	b.wantChecks("unmade", "consistency", "superseded", "witnessed")
	b.lookOver("dropped")

	for _, c := range []struct {
		name            string
		manifest, proof []byte
		check, code     string
	}{
		{"UTF-16 and CRLF", fromWindows(manifest), fromWindows(proof), "", ""},
		{"tampered proof", manifest, spoilPath(proof), "inclusion", "inclusion_invalid"},
		{"byte-order marks", append([]byte("\ufeff"), manifest...), append([]byte("\ufeff"), proof...), "", ""},
		{"tampered checkpoint", manifest, spoilSignature(proof), "checkpoint", "checkpoint_invalid"},
		{"log_entry", with(`"log_entry":{"log_index":1}`), proof, "", ""},
		{"tampered manifest", with(`"admin":true`), proof, "leaf", "leaf_mismatch"},
		{"tampered __proto__", replace(`"x"`, `"y"`)(manifest), proof, "leaf", "leaf_mismatch"},
		{"another manifest", testdoc.Manifest(acme, k0).JCS(), proof, "leaf", "leaf_mismatch"},
		{"duplicate name", with(`"key_id":"x"`), proof, "form", "malformed_json"},
		{"integer past 2^53", with(`"n":9007199254740993`), proof, "form", "malformed_json"},
		{"index past 2^53", manifest, replace("index ", "index 900719925474099300")(proof), "form", "malformed_proof"},
		{"not text", []byte("\x89PNG"), proof, "form", "malformed_json"},
		{"too large", append(bytes.Repeat([]byte(" "), 8<<20), manifest...), proof, "", "too_large"},
	} {
		t.Log(c.name)
		b.choose(save(t, "first", c.proof), save(t, "second", c.manifest))
		if c.code == "" {
			b.wantVerdict("valid")
		} else {
			b.wantRefusal(c.check, c.code)
		}
	}

	b.setClock(testdoc.Now.Add(400 * testdoc.Day))
	b.drop(save(t, "agent.json", manifest), save(t, "agent.tlog-proof", proof))
	b.wantVerdict("expired")
	b.useKey(otherKey(n.Info().VKey))
	b.visit("#/verify")
	b.wantRefusal("checkpoint", "checkpoint_invalid")

	// The browser asks for the icon when it likes.
	for _, request := range b.requested()[asked:] {
		if !strings.HasSuffix(request, "/icon.svg") {
			t.Errorf("verifying files asked for %s", request)
		}
	}
}
