package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/api/client"
	"github.com/fednode/fednode/manifest"
)

func historyCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "history ENTITY",
		Short: "Show every manifest that has spoken for an entity, with proofs",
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
	Unlinked string `json:"unlinked,omitempty"`
}

func printHistory(out *output, entity string, steps []client.Step, node client.Node) {
	const row = "%-7v %-21s %-17s %s"
	out.linef(row, "ENTRY", "LOGGED", "KEY ID", "CHANGE")
	var events []historyEvent
	var before *manifest.Manifest
	verified := "Each proof and each change of key is verified."
	for _, s := range steps {
		event, what := historyEvent{result: resultOf(s.Manifest).withProof(s.Record, node)}, change(entity, before, s.Manifest)
		if s.Unlinked != nil {
			event.Unlinked = s.Unlinked.Error()
			what = "UNLINKED manifest of " + s.Manifest.EntityURI() + ": " + event.Unlinked
			verified = "Each proof is verified, but an UNLINKED entry does not follow from those before it."
		}
		if via := s.Inclusion.Entry.Via; via != "" {
			what += "; via " + via
		}
		out.linef(row, s.Inclusion.Index, when(s.Inclusion.Entry.Time), s.Manifest.Key().ID, what)
		events, before = append(events, event), s.Manifest
	}
	out.linef("%s That the node left nothing out is not proven.", verified)
	emit(out, struct {
		Entity string         `json:"entity"`
		Events []historyEvent `json:"events"`
	}{entity, events})
}

// change says what m did to entity, given the manifest before it, if any.
func change(entity string, before, m *manifest.Manifest) string {
	switch {
	case !m.Covers(entity):
		return "dropped by " + m.EntityURI()
	case before == nil || before.EntityURI() != m.EntityURI() || !before.Covers(entity):
		return "claimed by " + m.EntityURI()
	}
	var changes []string
	if !m.Key().Equal(before.Key()) {
		changes = append(changes, "rotated from "+before.Key().ID)
	}
	if was, is := before.Entities(), m.Entities(); !slices.Equal(slices.Sorted(slices.Values(was)), slices.Sorted(slices.Values(is))) {
		changes = append(changes, "now lists "+count(len(is), "entity", "entities"))
	}
	if changes == nil {
		return "renewed until " + when(m.ExpiresAt())
	}
	return strings.Join(changes, "; ")
}
