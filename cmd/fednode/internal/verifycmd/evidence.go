package verifycmd

import (
	"fmt"

	"github.com/fednode/fednode/cmd/fednode/internal/describe"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/peers/evidence"
)

// evidenceIn returns the evidence that a file is, or holds as a listed conflict
// does. A manifest may have members of any name, and is never taken for that.
func evidenceIn(data []byte) (found []byte, ok bool) {
	var members struct {
		EntityURI ijson.Raw `json:"entity_uri"`
		Version   ijson.Raw `json:"evidence_version"`
		Kind      ijson.Raw `json:"kind"`
		Evidence  ijson.Raw `json:"evidence"`
	}
	switch err := ijson.Unmarshal(data, &members); {
	case err != nil || members.EntityURI != nil:
		return nil, false
	case members.Evidence != nil:
		return members.Evidence, true
	}
	return data, members.Version != nil || members.Kind != nil
}

// verifyEvidence holds the evidence to vkey, unless that is empty.
func verifyEvidence(out *output.Printer, file string, data []byte, vkey string) error {
	e, err := evidence.Parse(data)
	if err != nil {
		return failure.InFile(file, err)
	}
	if vkey != "" && vkey != e.VKey {
		return failure.InFile(file, refusal.EvidenceInvalid.Errorf("vkey: the evidence is about the log with the key %.200s, not the one given", e.VKey))
	}
	finding, err := e.Verify()
	if err != nil {
		return failure.InFile(file, err)
	}
	if vkey == "" && e.VKey != "" {
		finding.NotShown = append(finding.NotShown, fmt.Sprintf("whose key %s is; give the one that you trust as --vkey", e.VKey))
	}
	var c describe.Checks
	for _, detail := range finding.Shown {
		c.Pass(e.Kind, "%s", detail)
	}
	for _, detail := range finding.NotShown {
		c.Skip(e.Kind, "%s", detail)
	}
	output.Emit(out, struct {
		File string `json:"file"`
		Kind string `json:"kind"`
		VKey string `json:"vkey"`
		describe.Checks
	}{file, e.Kind, e.VKey, c})
	out.Linef("%s is valid evidence", file)
	c.Print(out)
	return nil
}
