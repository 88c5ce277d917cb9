package shape

import (
	"errors"
	"fmt"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
)

// CheckStrictly rejects what [Read] accepts but the official JSON Schemas do
// not, such as a language map for a name. A holder uses it, so that what it
// signs passes both.
func CheckStrictly(m *Manifest) error {
	f := &ijson.Fields{Object: m.Doc}
	each := func(name string, check func(*ijson.Fields)) {
		objects(f, name, func(f *ijson.Fields) bool { check(f); return true })
	}
	each("facets", func(f *ijson.Fields) {
		allow(f, "name", "description")
		if f.Has("encryptionProfile") {
			ijson.Value(f, "entity", withTexts("previousKid", "rotationReason", "revokedRecipientKid", "revocationAction"))
		}
	})
	each("pointers", func(f *ijson.Fields) { allow(f, "label") })
	each("consents", func(f *ijson.Fields) {
		if m.Version == V03 {
			require(f, "@type")
		}
	})
	each("claims", func(f *ijson.Fields) {
		ijson.Optional(f, "holderBinding", withTexts("cnfThumbprint", "commitment", "proofValue", "pseudonymScope",
			"boundDid", "subjectProof", "boundDidProof"))
		proofs := ijson.Items(f.Get("claimProof"))
		if f.Has("claimProof") && len(proofs) == 0 {
			f.Fail("claimProof", errors.New("is empty"))
		}
		if f.Get("claimProof").Kind() == '"' {
			ijson.Text(f, "claimProof", syntax.URI)
			return
		}
		for i, proof := range proofs {
			if _, err := withTexts("proofType", "proofPurpose", "verificationMethod", "statusRef", "proofValue")(proof); err != nil {
				f.Fail(fmt.Sprintf("claimProof[%d]", i), err)
			}
		}
	})
	return f.Err()
}

// withTexts parses an object in which each of these members, if present, is a
// non-empty string.
func withTexts(names ...string) func([]byte) (bool, error) {
	return ijson.Nested(func(f *ijson.Fields) bool {
		for _, name := range names {
			ijson.OptionalText(f, name, syntax.NonEmpty)
		}
		return true
	})
}
