package admincmd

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
	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/peers/evidence"
)

// Conflicts returns the conflicts command and its subcommand, dismiss.
func Conflicts(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "conflicts [ID...]",
		Short: "List what a node has refused from its peers, with evidence",
		Long: `List what a node has refused from its peers, with evidence.

The list is reported by the node and is not verified. To verify a conflict, save
its evidence with --export and run "fednode verify" on the file. With --json,
each conflict is one line.

A dispute is a conflict that needs attention: a validly signed key change, or a
retirement by a peer, that contradicts what this node has recorded. It stays
open until a recovery or a retirement settles it, or the operator dismisses it.`,
		Example: "  fednode conflicts --export evidence\n  fednode verify evidence/conflict-1.json",
	}
	t := connect.AddTarget(cmd, connect.Reading)
	folder := cmd.Flags().String("export", "", "save the evidence in this `folder`, as conflict-ID.json")
	var filter client.ConflictFilter
	cmd.Flags().StringVar(&filter.Subject, "subject", "", "show only conflicts about this entity `URI`, or about the authority that holds it")
	cmd.Flags().BoolVar(&filter.Open, "open", false, "show only the open disputes")
	cmd.Args = cobra.ArbitraryArgs
	cmd.AddCommand(dismissCommand(out))
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ids, err := parseIDs(args)
		if err != nil {
			return err
		}
		if uri, err := cmdline.Entity(out, filter.Subject); err == nil {
			filter.Subject = uri
		}
		c, _, err := t.Connect(out)
		if err != nil {
			return err
		}
		shown := 0
		err = eachConflict(cmd.Context(), c, filter, ids, func(conflict client.Conflict) error {
			shown++
			return showConflict(out, conflict, *folder)
		})
		if err == nil && shown == 0 && filter.Open {
			out.Linef("no open disputes")
		} else if err == nil && shown == 0 {
			out.Linef("no conflicts")
		}
		return err
	}
	return cmd
}

func parseIDs(args []string) (ids []uint64, err error) {
	for _, arg := range args {
		id, err := strconv.ParseUint(arg, 10, 64)
		if err != nil {
			return nil, failure.Usagef("%q is not a conflict number", arg)
		}
		ids = append(ids, id)
	}
	return ids, nil
}

// eachConflict calls visit for each conflict that matches filter. If there are ids, it visits only
// those, and fails if one does not exist.
func eachConflict(
	ctx context.Context, c *client.Client, filter client.ConflictFilter, ids []uint64, visit func(client.Conflict) error,
) error {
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
		return failure.WithHint(refusal.NotFound.Errorf("there is no conflict %d", missing[0]), "fednode conflicts shows the numbers")
	}
	return nil
}

func showConflict(out *output.Printer, c client.Conflict, folder string) error {
	out.Linef("conflict %d: %s at %s", c.ID, c.Kind, output.Time(c.Time))
	if c.PeerID == "" {
		out.Field("from", "a publisher at this node")
	} else {
		out.Field("peer", "%s (%s)", cmp.Or(c.NodeID, "not identified"), c.PeerID)
	}
	if c.Subject != "" {
		out.Field("authority", "%s", c.Subject)
	}
	out.Field("reason", "%s (%s)", c.Detail, c.Code)
	switch {
	case c.Open:
		out.Field("dispute", "open")
	case c.Dismissed:
		out.Field("dispute", "dismissed by the operator")
	case c.Resolved:
		out.Field("resolved", "the document has been accepted since")
	}
	var path string
	if folder != "" && len(c.Evidence) > 0 {
		path = filepath.Join(folder, fmt.Sprintf("conflict-%d.json", c.ID))
		if err := exportEvidence(path, c.Evidence); err != nil {
			return failure.InFile(path, err)
		}
		if isProof(c.Evidence) {
			out.Suggest("check it", "verify", path)
		} else {
			out.Field("saved", "%s, which records what the node saw but proves nothing by itself", path)
		}
	}
	output.Emit(out, struct {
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

// exportEvidence writes evidence to path. It never overwrites a file, because that may be evidence
// from another node.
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
	if old, err := userfile.Read(path); err != nil || bytes.Equal(old, data) {
		return err
	}
	return failure.WithHint(errors.New("already exists with other content, so it was not overwritten"), "name another folder")
}
