package main

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
)

// maxInFlight lets many manifests share each checkpoint, and stays within the
// smallest common limit on open files, 256.
const maxInFlight = 200

func publishCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "publish FILE...",
		Short: "Publish manifests and verify their proofs",
		Long: `Publish manifests and verify their proofs.

Files are sent many at a time, but those that name the same entity go in the
order given. A refused file does not stop the others. "-" is standard input.`,
		Args: wantArgs,
	}
	t := addTarget(cmd, writing)
	t.witnesses.add(cmd)
	save := cmd.Flags().Bool("save-proof", false, "save each proof beside its file, as NAME.tlog-proof")
	cmd.RunE = func(cmd *cobra.Command, files []string) error {
		if *save && slices.Contains(files, stdin) {
			return usagef("--save-proof needs files, not standard input")
		}
		c, node, err := t.connect(out)
		if err != nil {
			return err
		}
		failed := 0
		for u := range publishAll(cmd.Context(), c, files) {
			if <-u.done; u.err == nil {
				u.err = u.report(out, node, *save)
			}
			if u.err != nil {
				out.fail(inFile(u.file, u.err))
				failed++
			}
		}
		if failed == 0 {
			return nil
		}
		if len(files) > 1 {
			out.notef("fednode: %d of %d files failed", failed, len(files))
		}
		return errReported
	}
	return cmd
}

// An upload is one file on its way to the node.
type upload struct {
	file string
	// done is closed once record or err is set.
	done   chan struct{}
	record client.Record
	err    error
}

// publishAll starts an upload for each file, and yields them in order.
func publishAll(ctx context.Context, c *client.Client, files []string) <-chan *upload {
	uploads := make(chan *upload, maxInFlight)
	go func() {
		defer close(uploads)
		latest := map[string]ending{} // entity → the end of the last upload that names it
		var all []ending
		for _, file := range files {
			u := &upload{file: file, done: make(chan struct{})}
			m, err := readManifest(file)
			if u.err = err; err != nil {
				close(u.done)
			} else {
				var related []ending
				for _, entity := range m.Entities() {
					if done, ok := latest[entity]; ok {
						related = append(related, done)
					}
					latest[entity] = u.done
				}
				go u.send(ctx, c, m, related, all)
			}
			all = append(all, u.done)
			uploads <- u
		}
	}()
	return uploads
}

// An ending is closed when an upload is over.
type ending = <-chan struct{}

func (u *upload) send(ctx context.Context, c *client.Client, m *manifest.Manifest, related, earlier []ending) {
	defer close(u.done)
	after := func(uploads []ending) {
		for _, done := range uploads {
			<-done
		}
		u.record, u.err = c.Publish(ctx, m)
	}
	// An earlier file may free an entity precisely by not naming it.
	if after(related); errors.Is(u.err, refusal.EntityConflict) && len(earlier) > 0 {
		after(earlier)
	}
	if node, err := c.Connect(ctx); err == nil {
		u.err = aboutOwnID(u.err, m, node)
	}
}

func (u *upload) report(out *output, node client.Node, saveProof bool) (err error) {
	m := u.record.Manifest
	out.linef("%s: published %s with key %s as entry %d; proof verified", u.file, m.EntityURI(), m.Key().ID, u.record.Inclusion.Index)
	describeCosignatures(out, u.record)
	r := resultOf(m).withProof(u.record, node)
	describeWithheld(out, r.Withheld)
	if r.File = u.file; saveProof {
		if r.ProofFile, err = writeProof(u.file, u.record.Proof); err != nil {
			return err
		}
		out.suggest("check it", "verify", u.file, "--proof", r.ProofFile, "--vkey", node.VKey)
	}
	emit(out, r)
	return nil
}
