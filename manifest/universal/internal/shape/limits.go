package shape

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/text"
)

// The limits of sections 6.3 and 6.4.3.
const (
	MaxSize  = 1 << 20
	maxDepth = 10
	maxItems = 1000

	maxProof, maxProofs = 50 << 10, 500 << 10

	// maxEncoded is the largest encoding of a document within MaxSize: only CRLF
	// line endings, in UTF-16 with a byte-order mark.
	maxEncoded = 4*MaxSize + 2
)

// ErrEncoding means that a manifest is in CBOR, not JSON-LD.
var ErrEncoding = errors.New("the document is CBOR, and only the JSON-LD encoding is supported")

// Decode parses a JSON object and enforces the limits. If only the limit on
// depth or array length is exceeded, it returns the object along with the
// error. Size is measured in UTF-8 with LF line endings, so that it does not
// depend on how a file was saved.
func Decode(data []byte) (doc ijson.Object, err error) {
	tooLarge := func() error { return refusal.TooLarge.Errorf("the manifest is over the limit of %d bytes", MaxSize) }
	if len(data) > maxEncoded {
		return doc, tooLarge()
	}
	decoded, err := text.Decode(data)
	switch {
	case err != nil && isCBOR(data[0]):
		return doc, ErrEncoding
	case err != nil:
		return doc, refusal.MalformedJSON.Wrap(err)
	case len(decoded)-bytes.Count(decoded, []byte("\r\n")) > MaxSize:
		return doc, tooLarge()
	}
	canonical, err := ijson.Canonical(decoded)
	if err != nil {
		return doc, err
	}
	if doc, err = ijson.Inner(canonical); err != nil {
		return doc, err
	}
	switch depth, longest := ijson.Extent(canonical); {
	case depth > maxDepth:
		err = refusal.TooLarge.Errorf("the manifest nests %d levels deep, over the limit of %d", depth, maxDepth)
	case longest > maxItems:
		err = refusal.TooLarge.Errorf("the manifest has an array of %d items, over the limit of %d", longest, maxItems)
	}
	return doc, err
}

// isCBOR reports whether b starts a CBOR array, map or tag.
func isCBOR(b byte) bool { return b >= 0x80 && b <= 0xdb }

func checkProofSizes(f *ijson.Fields, claims []Claim) {
	total := 0
	for i, c := range claims {
		for _, proof := range c.Proofs {
			total += len(proof)
			if len(proof) > maxProof {
				f.Fail(fmt.Sprintf("claims[%d].claimProof", i),
					refusal.TooLarge.Errorf("has a proof of %d bytes, over the limit of %d", len(proof), maxProof))
			}
		}
	}
	if total > maxProofs {
		f.Fail("claims", refusal.TooLarge.Errorf("have %d bytes of proofs, over the limit of %d", total, maxProofs))
	}
}
