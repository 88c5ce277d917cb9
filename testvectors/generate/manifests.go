package main

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/fednode/fednode/internal/testdoc"
)

type manifestVector struct {
	Name        string  `json:"name"`
	Input       *string `json:"input,omitempty"`
	InputBase64 []byte  `json:"input_base64,omitempty"`
	Code        string  `json:"code"`
	Member      string  `json:"member,omitempty"`
	Canonical   string  `json:"canonical,omitempty"`
	SHA256      string  `json:"sha256,omitempty"`
	Unchecked   string  `json:"unchecked_signer,omitempty"`
}

func raw(name, code, member string, input []byte) manifestVector {
	v := manifestVector{Name: name, Code: code, Member: member, InputBase64: input}
	if utf8.Valid(input) && !bytes.ContainsAny(input, "\x00\ufeff") {
		v.Input, v.InputBase64 = new(string(input)), nil
	}
	return v
}

// reencoded is the vector for another encoding of the valid manifest m.
func reencoded(name string, m doc, input []byte) manifestVector {
	v := raw(name, ok, "", input)
	v.Canonical, v.SHA256 = string(m.JCS()), m.Hash()
	if links, _ := m["rotation_events"].([]doc); len(links) > 0 && links[0]["previous_public_key"] == nil {
		v.Unchecked, _ = links[0]["old_key_id"].(string)
		if id, isStigmem := links[0]["previous_key_id"].(string); isStigmem {
			v.Unchecked = id
		}
	}
	return v
}

func valid(name string, m doc) manifestVector { return reencoded(name, m, m.JCS()) }

var (
	draft = testdoc.Draft(acme, a).With("entities", []string{acme, "stigmem://acme.example/agent/büro🔑"})
	base  = draft.Signed(a)
)

// with returns the base manifest, properly signed, with a member changed.
func with(member string, value any) doc { return draft.With(member, value).Signed(a) }

func manifestVectors() []manifestVector {
	return slices.Concat(validManifests(), savedManifests(), malformedManifests(), invalidManifests(),
		weakKeys(), untrueManifests(), invalidChains())
}

func validManifests() (vectors []manifestVector) {
	for _, n := range []int{0, 1, 3, 100} {
		links, keys := testdoc.Chain(testdoc.Link, n)
		vectors = append(vectors, valid(fmt.Sprintf("Spec-04 spelling, %d links", n), testdoc.Manifest(acme, keys[n], links...)))
		links, keys = testdoc.Chain(testdoc.StigmemLink, n)
		stigmem := testdoc.Draft(acme, keys[n], links...).Without("manifest_version").Signed(keys[n])
		vectors = append(vectors, valid(fmt.Sprintf("Stigmem spelling, %d links", n), stigmem))
	}
	return append(vectors,
		valid("links in both spellings",
			testdoc.Manifest(acme, d, testdoc.StigmemLink(a, b, 0), testdoc.Link(b, c, 1), testdoc.StigmemLink(c, d, 2))),
		valid("Stigmem link without previous_public_key", testdoc.Manifest(acme, b, testdoc.StigmemLink(a, b, 0).Without("previous_public_key"))),
		valid("two links at one instant", testdoc.Manifest(acme, c, testdoc.Link(a, b, 0), testdoc.Link(b, c, 0))),
		valid("unknown member in a link",
			testdoc.Manifest(acme, c, testdoc.Link(a, b, 0), testdoc.Link(b, c, 1).With("reason", "routine").Signed(b))),
		valid("no rotation_events", draft.Without("rotation_events").Signed(a)),
		valid("no entities listed", with("entities", []string{})),
		valid("an entity listed twice", with("entities", []string{agent, agent})),
		valid("awkward URIs", with("entities", awkwardURIs)),
		valid("opaque key_id", with("key_id", "primary key #1")),
		valid("padded public_key", with("public_key", a.Text()+"=")),
		valid("unknown members", with("x", doc{"\U0001F511": 1e21, "\ufb33": 0.1, "a": []any{nil, true, "\u2028\x1f"}, "n": int64(-1 << 53)})),
		valid("a known name in another case is unknown", with("Key_ID", "other")),
		valid("nested 32 deep", with("x", json.RawMessage(strings.Repeat("[", 31)+strings.Repeat("]", 31)))),
		valid("time with an offset and a long fraction", with("issued_at", "2030-06-01T17:29:59.123456789012+05:30")),
		valid("time in lower case", with("issued_at", "2030-06-01t11:00:00z")),
		valid("leap second", with("expires_at", "2030-06-30T23:59:60Z")),
		valid("issued 60 s ahead", with("issued_at", testdoc.At(time.Minute))),
		valid("expires in a millisecond", with("expires_at", testdoc.At(time.Millisecond))),
		valid("valid for 730 days", with("expires_at", testdoc.At(729*day))),
	)
}

// savedManifests are all the base manifest, as people and programs store it.
func savedManifests() []manifestVector {
	indented := must(json.MarshalIndent(base, "", "\t"))
	inUTF16 := func(order binary.AppendByteOrder, text string) (out []byte) {
		for _, unit := range utf16.Encode([]rune(text)) {
			out = order.AppendUint16(out, unit)
		}
		return out
	}
	reordered := fmt.Sprintf(`{"signature":%q,%s`, base["signature"], draft.JCS()[1:])
	return []manifestVector{
		reencoded("indented, with CRLF", base, bytes.ReplaceAll(append(indented, '\n'), []byte("\n"), []byte("\r\n"))),
		reencoded("members reordered", base, []byte(reordered)),
		reencoded("needless escapes", base,
			[]byte(strings.NewReplacer("/", `\/`, "ü", `\u00FC`, "🔑", `\ud83d\udd11`, ":1,", ":1.0e0,").Replace(string(base.JCS())))),
		reencoded("UTF-8 with a byte-order mark", base, append([]byte("\ufeff"), indented...)),
		reencoded("UTF-16LE", base, inUTF16(binary.LittleEndian, "\ufeff"+string(indented))),
		reencoded("UTF-16BE", base, inUTF16(binary.BigEndian, "\ufeff"+string(indented))),
		reencoded("UTF-16LE without a mark", base, inUTF16(binary.LittleEndian, string(indented))),
		reencoded("padded signature", base, base.With("signature", base.Text("signature")+"==").JCS()),
		reencoded("with a Stigmem node's log_entry", base, base.With("log_entry", doc{"log_index": 7}).JCS()),
	}
}

func malformedManifests() []manifestVector {
	malformed := func(name, input string) manifestVector { return raw(name, "malformed_json", "", []byte(input)) }
	adding := func(name, member string) manifestVector {
		return malformed(name, "{"+member+","+string(base.JCS()[1:]))
	}
	return []manifestVector{
		malformed("empty", ""),
		malformed("cut short", string(base.JCS()[:100])),
		malformed("trailing data", string(base.JCS())+" {}"),
		malformed("lone surrogate in UTF-16", "\xff\xfe\"\x00\x00\xd8\"\x00"),
		adding("duplicate name", `"key_id":"other"`),
		adding("duplicate name, escaped", `"key_\u0069d":"other"`),
		adding("duplicate name, nested", `"x":{"a":1,"a":1}`),
		adding("lone high surrogate", `"x":"\ud83d"`),
		adding("lone low surrogate", `"x":"\udd11"`),
		adding("not UTF-8", "\"x\":\"b\xfcro\""),
		adding("integer past 2^53", `"x":9007199254740993`),
		adding("negative integer past 2^53", `"x":-9007199254740993`),
		adding("integer past 2^53 with an exponent", `"x":1e20`),
		adding("number out of range", `"x":1e400`),
		adding("nested 33 deep", `"x":`+strings.Repeat("[", 32)+strings.Repeat("]", 32)),
	}
}

func invalid(name, member string, m doc) manifestVector {
	return raw(name, "invalid_manifest", member, m.JCS())
}

func invalidManifests() (vectors []manifestVector) {
	for _, member := range []string{"entity_uri", "entities", "public_key", "key_id", "issued_at", "expires_at", "signature"} {
		vectors = append(vectors, invalid("no "+member, member, base.Without(member)), invalid(member+" is null", member, base.With(member, nil)))
	}
	wrong := func(name, member string, value any) manifestVector { return invalid(name, member, with(member, value)) }
	wrongLink := func(name, member string, link doc) manifestVector {
		return invalid(name, "rotation_events[0]."+member, testdoc.Manifest(acme, b, link))
	}
	signature, link := base.Text("signature"), testdoc.Link(a, b, 0)
	// The last character of a value carries bits that must be zero.
	strayBits := func(s string) string { return s[:len(s)-1] + string(s[len(s)-1]+1) }
	return append(vectors,
		raw("not an object", "invalid_manifest", "", []byte("[]")),
		invalid("name in another case", "key_id", draft.Without("key_id").With("KEY_ID", a.ID).Signed(a)),
		wrong("unknown version", "manifest_version", 2),
		wrong("version as a string", "manifest_version", "1"),
		wrong("relative URI", "entity_uri", "acme.example/agent"),
		wrong("URI with a space", "entity_uri", acme+" "),
		wrong("URI with an escape character", "entity_uri", acme+"/\x1b[2J"),
		invalid("entity that is a number", "entities[1]", with("entities", []any{acme, 7})),
		wrong("empty key_id", "key_id", ""),
		wrong("rotation_events is null", "rotation_events", nil),
		wrong("time without a zone", "issued_at", "2030-05-31T12:00:00"),
		wrong("time with a one-digit hour", "issued_at", "2030-05-31T1:00:00Z"),
		wrong("time with a comma", "issued_at", "2030-05-31T12:00:00,5Z"),
		wrong("day that does not exist", "issued_at", "2030-02-30T12:00:00Z"),
		wrong("expires when issued", "expires_at", draft["issued_at"]),
		wrong("valid for over 730 days", "expires_at", testdoc.At(729*day+time.Second)),
		wrong("short key", "public_key", a.Text()[:40]),
		wrong("stray bits in the key", "public_key", strayBits(a.Text())),
		invalid("stray bits in the signature", "signature", base.With("signature", strayBits(signature))),
		invalid("line break in the signature", "signature", base.With("signature", signature[:64]+"\n"+signature[64:])),
		invalid("half the padding", "signature", base.With("signature", signature+"=")),
		wrongLink("link without its old id", "old_key_id", link.Without("old_key_id")),
		wrongLink("link in two spellings", "old_key_id", link.With("previous_key_id", a.ID)),
		wrongLink("link with a time without a zone", "rotated_at", link.With("rotated_at", "2030-01-01T00:00:00")),
	)
}

func weakKeys() (vectors []manifestVector) {
	encode := func(hexDigits string) string {
		return base64.RawURLEncoding.EncodeToString(must(hex.DecodeString(hexDigits)))
	}
	zeros, ones := strings.Repeat("00", 30), strings.Repeat("ff", 30)
	identity := "01" + zeros + "00"
	// R = the identity and S = 0 verifies, for any message, under the identity.
	universal := encode(identity + strings.Repeat("00", 32))
	for _, key := range []struct{ name, hex string }{
		{"the identity", identity},
		{"the identity with its sign bit set", "01" + zeros + "80"},
		{"the identity, unreduced", "ee" + ones + "7f"},
		{"of order 2", "ec" + ones + "7f"},
		{"of order 4", "00" + zeros + "00"},
		{"of order 8", "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05"},
		{"of large order, unreduced", "f0" + ones + "7f"},
		{"off the curve", "02" + zeros + "00"},
	} {
		vectors = append(vectors,
			invalid("key that is "+key.name, "public_key", draft.With("public_key", encode(key.hex)).With("signature", universal)))
	}
	through := testdoc.Link(a, b, 0).With("public_key", encode(identity)).Signed(a)
	from := testdoc.StigmemLink(a, b, 0).With("previous_public_key", encode(identity)).With("signature", universal)
	return append(vectors,
		invalid("chain through the identity", "rotation_events[0].public_key",
			testdoc.Manifest(acme, c, through, testdoc.Link(b, c, 1).With("signature", universal))),
		invalid("chain from the identity", "rotation_events[0].previous_public_key", testdoc.Manifest(acme, b, from)),
	)
}

func untrueManifests() []manifestVector {
	forged := func(name string, m doc) manifestVector { return raw(name, "signature_invalid", "signature", m.JCS()) }
	return []manifestVector{
		forged("signed by another key", draft.Signed(stranger)),
		forged("entity added after signing", base.With("entities", []string{acme, agent})),
		forged("unknown member added after signing", base.With("x", 1)),
		forged("empty rotation_events removed after signing", base.Without("rotation_events")),
		forged("time respelled after signing", base.With("issued_at", strings.Replace(base.Text("issued_at"), "Z", "+00:00", 1))),
		raw("expires this instant", "expired", "expires_at", with("expires_at", testdoc.At(0)).JCS()),
		raw("issued 61 s ahead", "not_yet_valid", "issued_at", with("issued_at", testdoc.At(61*time.Second)).JCS()),
	}
}

func invalidChains() (vectors []manifestVector) {
	for _, s := range linkFormats {
		broken := func(name, member string, end testdoc.Key, links ...doc) manifestVector {
			return raw(name+", "+s.name, "rotation_invalid", "rotation_events"+member, testdoc.Manifest(acme, end, links...).JCS())
		}
		ab, bc := s.link(a, b, 1), s.link(b, c, 2)
		vectors = append(vectors,
			broken("gap", "[1]."+s.oldID, d, ab, s.link(c, d, 3)),
			broken("links out of order", "[1]."+s.oldID, c, bc, ab),
			broken("link signed by a stranger", "[1].signature", c, ab, bc.With("signature", s.link(stranger.Named(b.ID), c, 2)["signature"])),
			broken("link altered after signing", "[1].signature", c, ab, bc.With("note", "x")),
			broken("time running backwards", "[1].rotated_at", c, ab, s.link(b, c, 0)),
			broken("repeated id", "[1].new_key_id", c.Named(a.ID), ab, s.link(b, c.Named(a.ID), 2)),
			broken("repeated key", "[2]."+s.newKey, b.Named("again"), ab, bc, s.link(c, b.Named("again"), 3)),
			broken("ends in another id", "[0].new_key_id", c, ab),
			broken("ends in another key", "[0]."+s.newKey, stranger.Named(b.ID), ab),
		)
	}
	ab, bc := testdoc.StigmemLink(a, b, 1), testdoc.StigmemLink(b, c, 2)
	return append(vectors,
		raw("first link fails under its previous_public_key", "rotation_invalid", "rotation_events[0].signature",
			testdoc.Manifest(acme, b, ab.With("previous_public_key", stranger.Text())).JCS()),
		raw("previous_public_key is not the key before", "rotation_invalid", "rotation_events[1].previous_public_key",
			testdoc.Manifest(acme, c, ab, bc.With("previous_public_key", stranger.Text())).JCS()),
	)
}

var linkFormats = []struct {
	name, oldID, newKey string
	link                testdoc.LinkFunc
}{
	{"Spec-04 spelling", "old_key_id", "public_key", testdoc.Link},
	{"Stigmem spelling", "previous_key_id", "new_public_key", testdoc.StigmemLink},
}
