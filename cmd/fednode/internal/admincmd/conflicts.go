package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/peers/evidence"
)

func conflictsCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "conflicts [ID...]",
		Short: "Show what a node has refused of its peers, and export the evidence",
		Long: `Show what a node has refused of its peers, and export the evidence.

The list is the node's word. "fednode verify" checks exported evidence offline.
With --json, each conflict is a line.

A dispute is a conflict that still matters: a signed key change, or a peer's
retirement, that contradicts what the node holds. It stays open until a recovery
or a retirement settles it, or the operator dismisses it.`,
		Example: "  fednode conflicts --export evidence\n  fednode verify evidence/conflict-1.json",
	}
	t := addTarget(cmd, reading)
	folder := cmd.Flags().String("export", "", "save the evidence in this `folder`, as conflict-ID.json")
	var filter client.ConflictFilter
	cmd.Flags().StringVar(&filter.Subject, "subject", "", "show only those about this `URI`, or the authority that holds it")
	cmd.Flags().BoolVar(&filter.Open, "open", false, "show only the open disputes")
	cmd.Args = cobra.ArbitraryArgs
	cmd.AddCommand(dismissCommand(out))
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ids, err := parseIDs(args)
		if err != nil {
			return err
		}
		c, _, err := t.connect(out)
		if err != nil {
			return err
		}
		shown := 0
		err = eachConflict(cmd.Context(), c, filter, ids, func(conflict client.Conflict) error {
			shown++
			return showConflict(out, conflict, *folder)
		})
		if err == nil && shown == 0 && filter.Open {
			out.linef("no open disputes")
		} else if err == nil && shown == 0 {
			out.linef("no conflicts")
		}
		return err
	}
	return cmd
}

func parseIDs(args []string) (ids []uint64, err error) {
	for _, arg := range args {
		id, err := strconv.ParseUint(arg, 10, 64)
		if err != nil {
			return nil, usagef("%q is not the number of a conflict", arg)
		}
		ids = append(ids, id)
	}
	return ids, nil
}

// eachConflict visits the conflicts with these ids or, with none, all.
func eachConflict(ctx context.Context, c *client.Client, filter client.ConflictFilter, ids []uint64, visit func(client.Conflict) error) error {
	missing := slices.Clone(ids)
	for from, more := uint64(0), true; more; more = from != 0 {
		page, next, err := c.FindConflicts(ctx, filter, from)
		if err != nil {
			return err
		}
		for _, conflict := range page {
			if ids == nil || slices.Contains(ids, conflict.ID) {
				if err := visit(conflict); err != nil {
					return err
				}
			}
			missing = slices.DeleteFunc(missing, func(id uint64) bool { return id == conflict.ID })
		}
		from = next
	}
	if len(missing) > 0 {
		return withHint(refusal.NotFound.Errorf("there is no conflict %d", missing[0]), "fednode conflicts shows the numbers")
	}
	return nil
}

func showConflict(out *output, c client.Conflict, folder string) error {
	out.linef("conflict %d: %s at %s", c.ID, c.Kind, when(c.Time))
	if c.PeerID == "" {
		out.field("from", "a publisher at this node")
	} else {
		out.field("peer", "%s (%s)", cmp.Or(c.NodeID, "not identified"), c.PeerID)
	}
	if c.Subject != "" {
		out.field("authority", "%s", c.Subject)
	}
	out.field("reason", "%s (%s)", c.Detail, c.Code)
	switch {
	case c.Open:
		out.field("dispute", "open")
	case c.Dismissed:
		out.field("dispute", "dismissed by the operator")
	case c.Resolved:
		out.field("resolved", "the document has been accepted since")
	}
	var path string
	if folder != "" && len(c.Evidence) > 0 {
		path = filepath.Join(folder, fmt.Sprintf("conflict-%d.json", c.ID))
		if err := exportEvidence(path, c.Evidence); err != nil {
			return inFile(path, err)
		}
		if isProof(c.Evidence) {
			out.suggest("check it", "verify", path)
		} else {
			out.field("saved", "%s, which holds what the node saw, and proves nothing by itself", path)
		}
	}
	emit(out, struct {
		client.Conflict
		File string `json:"file,omitempty"`
	}{c, path})
	return nil
}

func isProof(data []byte) bool {
	e, err := evidence.Parse(data)
	if err == nil {
		_, err = e.Verify()
	}
	return err == nil
}

// exportEvidence replaces nothing: the file may be evidence from another node.
func exportEvidence(path string, compact []byte) error {
	data, err := ijson.Indent(compact)
	if err == nil {
		err = os.MkdirAll(filepath.Dir(path), 0o755)
	}
	if err == nil {
		err = safefile.Create(path, data, 0o644)
	}
	if !errors.Is(err, fs.ErrExist) {
		return err
	}
	if old, err := readFile(path); err != nil || bytes.Equal(old, data) {
		return err
	}
	return withHint(errors.New("holds something else, and is left as it is"), "name another folder")
}
