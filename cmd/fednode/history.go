package main

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/api/client"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/proof"
)

func historyCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "history ENTITY",
		Short: "Show every manifest and revocation in an entity's past, with proofs",
		Args:  wantURIs,
	}
	t := addTarget(cmd, reading)
	t.witnesses.add(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, node, err := t.connect(out)
		if err != nil {
			return err
		}
		steps, err := c.History(cmd.Context(), args[0])
		if err == nil {
			printHistory(out, args[0], steps, node)
		}
		return err
	}
	return cmd
}

type historyEvent struct {
	result
	Unlinked  string          `json:"unlinked,omitempty"`
	Recovered bool            `json:"recovered,omitzero"`
	Then      []amendmentJSON `json:"then,omitempty"`
}

func printHistory(out *output, entity string, steps []client.Step, node client.Node) {
	const row = "%-7v %-21s %-17s %s"
	out.linef(row, "ENTRY", "LOGGED", "KEY ID", "CHANGE")
	printRow := func(in proof.Inclusion, keyID, what string) {
		if in.Entry.Via != "" {
			what += "; via " + in.Entry.Via
		}
		out.linef(row, in.Index, when(in.Entry.Time), keyID, what)
	}
	const unlinked = "Each proof is verified, but an UNLINKED entry does not follow from those before it."
	var events []historyEvent
	var before *manifest.Manifest
	verified := "Each proof and each change of key is verified."
	for _, s := range steps {
		event, what := historyEvent{result: resultOf(s.Manifest).withProof(s.Record, node), Recovered: s.Recovered}, change(entity, before, s)
		if s.Unlinked != nil {
			event.Unlinked = s.Unlinked.Error()
			what = "UNLINKED manifest of " + s.Manifest.EntityURI() + ": " + event.Unlinked
			verified = unlinked
		}
		printRow(s.Inclusion, s.Manifest.Key().ID, what)
		before = s.Manifest
		for _, a := range s.Then {
			j := amendmentOf(a)
			if what = "key revoked"; a.Retirement != nil {
				what, before = "retired by the node's operator", nil
			}
			if j.Reason != "" {
				what += fmt.Sprintf(": %.200q", j.Reason)
			}
			if j.Unlinked != "" {
				what, verified = "UNLINKED "+what+": "+j.Unlinked, unlinked
			}
			printRow(a.Inclusion, cmp.Or(j.KeyID, "-"), what)
			event.Then = append(event.Then, j)
		}
		events = append(events, event)
	}
	out.linef("%s That the node left nothing out is not proven.", verified)
	emit(out, struct {
		Entity string         `json:"entity"`
		Events []historyEvent `json:"events"`
	}{entity, events})
}

// change says what a step did to entity, given the manifest before it, if any.
func change(entity string, before *manifest.Manifest, s client.Step) string {
	m := s.Manifest
	switch {
	case !m.Covers(entity):
		return "dropped by " + m.EntityURI()
	case before == nil || before.EntityURI() != m.EntityURI() || !before.Covers(entity):
		return "claimed by " + m.EntityURI()
	}
	var changes []string
	if s.Recovered {
		changes = append(changes, "recovered, in place of "+before.Key().ID)
	} else if !m.Key().Equal(before.Key()) {
		changes = append(changes, "rotated from "+before.Key().ID)
	}
	if !bytes.Equal(m.RecoveryKey(), before.RecoveryKey()) {
		changes = append(changes, "recovery key is now "+cmp.Or(syntax.FormatBase64URL(m.RecoveryKey()), "none"))
	}
	if was, is := before.Entities(), m.Entities(); !slices.Equal(slices.Sorted(slices.Values(was)), slices.Sorted(slices.Values(is))) {
		changes = append(changes, "now lists "+count(len(is), "entity", "entities"))
	}
	if changes == nil {
		return "renewed until " + when(m.ExpiresAt())
	}
	return strings.Join(changes, "; ")
}
