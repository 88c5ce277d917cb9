package peercmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/describe"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/registry/rules"
)

// A peerAdmin runs the commands that manage peers.
type peerAdmin struct {
	out    *output.Printer
	stdin  io.Reader
	target *connect.Target
	client *client.Client
	node   client.Node

	fingerprint, tokenFile string
	allow                  []string
	followRetirements      cmdline.OptionalBool
}

func Command(out *output.Printer) *cobra.Command {
	command := func(use, short string, run func(*peerAdmin, context.Context, []string) error, flags ...func(*peerAdmin, *cobra.Command)) *cobra.Command {
		cmd := &cobra.Command{Use: use, Short: short, Args: cmdline.WantArgs}
		a := &peerAdmin{out: out, stdin: cmd.InOrStdin(), target: connect.AddTarget(cmd, connect.Writing)}
		for _, add := range flags {
			add(a, cmd)
		}
		cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
			if err := a.checkTerms(); err != nil {
				return err
			}
			if a.client, a.node, err = a.target.Connect(out); err != nil {
				return err
			}
			return run(a, cmd.Context(), args)
		}
		return cmd
	}

	add := command("add URL", "Approve the node at a URL, or change what a peer may bring in", (*peerAdmin).add, (*peerAdmin).termsFlags, (*peerAdmin).tokenFlag)
	add.Long = add.Short + `.

Both operators run this, each with the fingerprint that the other gets from
"fednode node show". Without --fingerprint it shows the node's and asks.

After a peer has run "fednode node rotate --reset", run this again with its new
fingerprint. The peer keeps its other terms, and its old keys are retired here.`
	add.Example = "  fednode peer add https://node.example.org --fingerprint sha256:9f86… --allow https://example.org"
	add.Args = func(cmd *cobra.Command, args []string) error {
		if err := cmdline.WantArgs(cmd, args); err != nil {
			return err
		}
		_, err := syntax.NodeURL(args[0])
		return err
	}
	peer := cmdline.Parent("peer", "Manage the nodes that a running node follows and witnesses",
		add,
		command("list", "List the peers, and the nodes that wait for approval", (*peerAdmin).list),
		command("show PEER", "Show a peer's state, how far behind the node is, and the last error", (*peerAdmin).show),
		command("approve PEER", "Approve a node that is listed, or change what it may bring in", (*peerAdmin).approve, (*peerAdmin).termsFlags),
		command("remove PEER", "End all traffic to a peer; what it brought in stays", (*peerAdmin).remove),
		command("pull PEER ENTITY...", "Take named manifests from a Stigmem node, which has no log to follow", (*peerAdmin).pull, (*peerAdmin).tokenFlag))
	peer.Long = peer.Short + ".\n\nPEER is a peer's id, its node id or its URL."
	return peer
}

func (a *peerAdmin) termsFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&a.fingerprint, "fingerprint", "", "the `fingerprint` that the node's operator gave you (default: ask)")
	cmd.Flags().StringArrayVar(&a.allow, "allow", nil, "URI `prefix` that it may bring in, '*' for all or '' for none; may be repeated, and replaces the list")
	const usage = "when it retires an authority that came from it alone, retire that here too; =false turns this off (default: unchanged)"
	cmd.Flags().VarPF(&a.followRetirements, "follow-retirements", "", usage).NoOptDefVal = "true"
}

func (a *peerAdmin) request() client.PeerRequest {
	return client.PeerRequest{Fingerprint: a.fingerprint, Allow: a.allow, FollowRetirements: a.followRetirements.Value}
}

func (a *peerAdmin) tokenFlag(cmd *cobra.Command) {
	cmd.Flags().StringVar(&a.tokenFile, "peer-token-file", "", "`file` with an API key, for a Stigmem node that demands one")
}

func (a *peerAdmin) checkTerms() error {
	if _, err := edkey.ParseFingerprint(a.fingerprint); a.fingerprint != "" && err != nil {
		return failure.Usagef("--fingerprint %w", err)
	}
	a.allow = slices.DeleteFunc(a.allow, func(prefix string) bool { return prefix == "" })
	for _, prefix := range a.allow {
		if err := rules.CheckPrefix(prefix); err != nil {
			return failure.Usagef("--allow %w", err)
		}
	}
	return nil
}

func (a *peerAdmin) peerToken() (string, error) {
	if a.tokenFile == "" {
		return "", nil
	}
	token, err := connect.ReadToken(a.tokenFile)
	if err != nil {
		return "", failure.WithHint(err, "name a file that holds the API key from the Stigmem node's operator")
	}
	return token, nil
}

func (a *peerAdmin) add(ctx context.Context, args []string) error {
	token, err := a.peerToken()
	if err != nil {
		return err
	}
	if token != "" && connect.IsExposed(args[0]) {
		a.out.Notef("warning: the API key goes to %s unencrypted; use https", args[0])
	}
	if a.fingerprint == "" {
		claimed, err := a.client.ProbePeer(ctx, args[0])
		if err == nil {
			err = a.confirm(claimed)
		}
		if err != nil {
			return aboutPeer(err)
		}
	}
	r := a.request()
	r.URL, r.Token = args[0], token
	return a.report(a.client.AddPeer(ctx, r))
}

func (a *peerAdmin) approve(ctx context.Context, args []string) error {
	p, err := a.find(ctx, args[0])
	if err != nil {
		return err
	}
	switch {
	case a.fingerprint != "":
	case p.Status == client.PeerPendingApproval || p.Status == client.PeerRemoved:
		if err := a.confirm(p); err != nil {
			return err
		}
	default:
		a.fingerprint = p.Fingerprint // it is approved already, and only its terms change
	}
	return a.report(a.client.ApprovePeerWith(ctx, p.ID, a.request()))
}

// confirm has the operator vouch for a fingerprint that nothing else does.
func (a *peerAdmin) confirm(p client.Peer) error {
	a.out.Notef("The node at %s says:", p.URL)
	a.out.Notef("  node id      %s", p.NodeID)
	a.out.Notef("  fingerprint  %s", p.Fingerprint)
	if !a.out.Confirm(a.stdin, "Has its operator given you this fingerprint?") {
		return failure.WithHint(errors.New("the node was not approved"), "its operator gets the fingerprint from fednode node show; pass it as --fingerprint")
	}
	a.fingerprint = p.Fingerprint
	return nil
}

func (a *peerAdmin) report(p client.Peer, err error) error {
	if err != nil {
		return aboutPeer(err)
	}
	a.describe(p)
	if wanted := a.followRetirements.Value; wanted != nil && *wanted != p.FollowRetirements {
		return failure.WithHint(errors.New("the approval is stored, but the node ignored --follow-retirements"), "upgrade the node")
	}
	if len(p.Allow) == 0 {
		a.out.Notef("note: with no --allow, this peer may bring in only its own URL")
	}
	if p.Status == client.PeerRejected || p.Status == client.PeerForked {
		a.out.Notef("fednode: the approval is stored, but the peer is %s: %s", p.Status, p.Reason)
		return failure.ErrReported
	}
	return nil
}

// aboutPeer keeps a failure of the peer from getting the hint for one of the node.
func aboutPeer(err error) error {
	if code := refusal.Of(err); (code == refusal.Unreachable || code == refusal.BadReply || code == refusal.PeerRefused) && errors.As(err, new(*fetch.Denial)) {
		return failure.WithHint(err, "check the peer's URL; a private CA needs fednode serve --tls-ca, and a Stigmem node may need --peer-token-file")
	}
	return err
}

func (a *peerAdmin) show(ctx context.Context, args []string) error {
	p, err := a.find(ctx, args[0])
	if err == nil {
		a.describe(p)
	}
	return err
}

func (a *peerAdmin) remove(ctx context.Context, args []string) error {
	p, err := a.find(ctx, args[0])
	if err != nil {
		return err
	}
	if p, err = a.client.RemovePeer(ctx, p.ID); err != nil {
		return err
	}
	a.out.Linef("removed peer %s (%s); what it brought in stays", p.ID, cmp.Or(p.NodeID, p.URL))
	output.Emit(a.out, p)
	return nil
}

func (a *peerAdmin) pull(ctx context.Context, args []string) error {
	if err := cmdline.CheckURIs(args[1:]); err != nil {
		return err
	}
	token, err := a.peerToken()
	if err != nil {
		return err
	}
	p, err := a.find(ctx, args[0])
	if err != nil {
		return err
	}
	for _, entity := range args[1:] {
		record, pullErr := a.client.PullManifest(ctx, p.ID, entity, token)
		if pullErr != nil {
			a.out.Fail(fmt.Errorf("%s: %w", entity, aboutPeer(pullErr)))
			err = failure.ErrReported
			continue
		}
		a.out.Linef("%s: key %s, as entry %d; proof verified", entity, record.Manifest.Key().ID, record.Inclusion.Index)
		output.Emit(a.out, describe.ResultOf(record.Manifest).WithProof(record, a.node))
	}
	return err
}

// find returns the peer that a name means. Anyone can wait under any node id
// or URL, so those name a waiting or removed node only if no peer has them.
func (a *peerAdmin) find(ctx context.Context, name string) (client.Peer, error) {
	all, err := a.client.Peers(ctx)
	if err != nil {
		return client.Peer{}, err
	}
	var approved, others []client.Peer
	for _, p := range all {
		switch {
		case p.ID == name:
			return p, nil
		case p.NodeID != name && p.URL != strings.TrimRight(name, "/"):
		case p.Status == client.PeerPendingApproval || p.Status == client.PeerRemoved:
			others = append(others, p)
		default:
			approved = append(approved, p)
		}
	}
	if approved == nil {
		approved = others
	}
	if len(approved) == 1 {
		return approved[0], nil
	}
	err = refusal.NotFound.Errorf("no peer has the id, node id or URL %s", name)
	if len(approved) > 1 {
		err = fmt.Errorf("%d nodes go by %s", len(approved), name)
	}
	return client.Peer{}, failure.WithHint(err, "fednode peer list shows the ids")
}
