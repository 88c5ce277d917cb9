package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/registry/node"
)

func tokenCommand(out *output) *cobra.Command {
	command := func(use, short string, run func(ctx context.Context, c *client.Client, args []string) error) *cobra.Command {
		cmd := &cobra.Command{Use: use, Short: short, Args: wantArgs}
		t := addTarget(cmd, writing)
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			c, _, err := t.connect(out)
			if err != nil {
				return err
			}
			return run(cmd.Context(), c, args)
		}
		return cmd
	}

	right := rightFlag(node.Admin)
	create := command("create NAME", "Create a token and print it, this once", func(ctx context.Context, c *client.Client, args []string) error {
		return createToken(ctx, out, c, args[0], string(right))
	})
	create.Example = "  fednode token create builds --right publish > builds.token"
	create.Flags().Var(&right, "right", `what it allows: "admin" is everything, "publish" manifests, statuses, passport revocations and evaluating, "evaluate" only that`)

	return group("token", "Manage the tokens that may write to a running node",
		create,
		command("list", "List the tokens", func(ctx context.Context, c *client.Client, _ []string) error {
			return listTokens(ctx, out, c)
		}),
		command("revoke ID", "End a token for good", func(ctx context.Context, c *client.Client, args []string) error {
			return revokeToken(ctx, out, c, args[0])
		}))
}

type rightFlag node.Right

func (r *rightFlag) Type() string   { return "right" }
func (r *rightFlag) String() string { return string(*r) }

func (r *rightFlag) Set(text string) error {
	if right := node.Right(text); right != node.Admin && right != node.Publish && right != node.Evaluate {
		return errors.New(`want "admin", "publish" or "evaluate"`)
	}
	*r = rightFlag(text)
	return nil
}

func createToken(ctx context.Context, out *output, c *client.Client, name, right string) error {
	t, err := c.CreateToken(ctx, name, right)
	if err != nil {
		return err
	}
	out.notef("created token %s with the right %q; the node keeps only its hash, so save it now", t.ID, t.Right)
	out.linef("%s", t.Secret)
	emit(out, t)
	return nil
}

func listTokens(ctx context.Context, out *output, c *client.Client) error {
	tokens, err := c.Tokens(ctx)
	if err != nil {
		return err
	}
	const row = "%-13s %-8s %-21s %-21s %s"
	out.linef(row, "ID", "RIGHT", "CREATED", "REVOKED", "NAME")
	for _, t := range tokens {
		revoked := "-"
		if !t.Revoked.IsZero() {
			revoked = when(t.Revoked)
		}
		out.linef(row, t.ID, t.Right, when(t.Created), revoked, t.Name)
	}
	emit(out, wire.Tokens[client.Token]{Tokens: tokens})
	return nil
}

func revokeToken(ctx context.Context, out *output, c *client.Client, id string) error {
	t, err := c.RevokeToken(ctx, id)
	if errors.Is(err, client.ErrNotFound) {
		err = withHint(err, "fednode token list shows the ids")
	}
	if err != nil {
		return err
	}
	out.linef("revoked token %s (%s)", t.ID, t.Name)
	emit(out, t)
	return nil
}
