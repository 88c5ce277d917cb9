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

// evidenceIn returns the conflict evidence in a file, which is either the evidence itself or a
// conflict as "conflicts --json" prints it. A file with an entity_uri is always a manifest, because
// a manifest may have extra members of any name.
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

// verifyEvidence verifies evidence and prints what it proves. If vkey is set, the evidence must be
// about the log with that key.
func verifyEvidence(out *output.Printer, file string, data []byte, vkey string) error {
	e, err := evidence.Parse(data)
	if err != nil {
		return failure.InFile(file, err)
	}
	if vkey != "" && vkey != e.VKey {
		return failure.InFile(file,
			refusal.EvidenceInvalid.Errorf("vkey: the evidence is about the log with the key %.200s, not the one given", e.VKey))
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
