package peercmd

import (
	"cmp"
	"context"
	"strconv"
	"strings"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/cmd/fednode/internal/describe"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/registry/rules"
)

func (a *peerAdmin) list(ctx context.Context, _ []string) error {
	all, err := a.client.Peers(ctx)
	if err != nil {
		return err
	}
	const row = "%-13s %-17s %-9s %-21s %-9v %-9v %s"
	a.out.Linef(row, "ID", "STATUS", "BEHIND", "FAILING", "DISPUTES", "WITHHELD", "NODE")
	for _, p := range all {
		behind, failing := "-", "-"
		if p.Unlogged {
			behind = "unlogged"
		} else if p.LogSize > 0 {
			behind = strconv.FormatUint(p.Behind, 10)
		}
		if e := p.LastError; e != nil && e.Ongoing {
			failing = e.Code
		}
		a.out.Linef(row, p.ID, p.Status, behind, failing, p.Disputes, p.Withheld, cmp.Or(p.NodeID, p.URL))
	}
	output.Emit(a.out, wire.Peers[client.Peer]{Peers: all})
	return nil
}

func (a *peerAdmin) describe(p client.Peer) {
	out := a.out
	output.Emit(out, p)
	out.Linef("peer %s is %s", p.ID, p.Status)
	if p.Reason != "" {
		out.Field("because", "%s", p.Reason)
	}
	out.Field("node id", "%s", cmp.Or(p.NodeID, "not known until it answers"))
	out.Field("url", "%s", p.URL)
	out.Field("fingerprint", "%s", p.Fingerprint)
	label := "allow list"
	for _, prefix := range p.Allow {
		out.Field(label, "%s", prefix)
		label = ""
	}
	if p.NodeID != "" && p.Status != client.PeerPendingApproval && !p.Unlogged &&
		!(rules.PeerPolicy{URL: p.URL, Allow: p.Allow}).Covers(p.NodeID) {
		out.Field("note", "its node id is neither its URL nor on the allow list, so its own manifest is refused")
	}
	if p.FollowRetirements {
		out.Field("retirements", "followed: an authority that came only from this peer is retired here when it is retired there")
	}
	a.describeLog(p)
	if p.Disputes > 0 {
		out.Field("disputes", "%d open", p.Disputes)
	}
	if p.Withheld > 0 {
		out.Field("withheld", "%s of its manifests: held by others, or outside its allow list", output.Count(p.Withheld, "entity", "entities"))
	}
	if !p.LastContact.IsZero() {
		out.Field("last contact", "%s", output.Time(p.LastContact))
	}
	a.describeError("last error", p.LastError)
	a.describeError("as witness", p.WitnessError)
	a.suggestNext(p)
}

func (a *peerAdmin) describeError(label string, e *client.PeerError) {
	switch {
	case e == nil:
	case e.Ongoing:
		a.out.Field(label, "%s at %s: %s", e.Code, output.Time(e.Time), e.Detail)
	default:
		a.out.Field(label, "%s at %s, since resolved: %s", e.Code, output.Time(e.Time), e.Detail)
	}
}

func (a *peerAdmin) describeLog(p client.Peer) {
	if p.Unlogged {
		a.out.Field("log", "none, so nothing is replicated automatically; fetch manifests with fednode peer pull")
	}
	if p.VKey != "" {
		a.out.Field("log key", "%s", p.VKey)
		if _, host, _ := strings.Cut(p.URL, "://"); syntax.KeyName(p.VKey) != host+"/log" {
			a.out.Field("note", "its log is not named after its URL; this node cosigns it under that name")
		}
		a.out.Field("witness key", "%s", p.WitnessVKey)
	}
	if p.LogSize > 0 {
		a.out.Field("behind", "%d of the %d entries known; %d refused", p.Behind, p.LogSize, p.Refused)
	}
	if p.Cosigned > 0 {
		a.out.Field("cosigned", "this node's log at size %d", p.Cosigned)
	}
}

func (a *peerAdmin) suggestNext(p client.Peer) {
	suggest := func(words ...string) { a.out.Suggest("next", append(words, a.target.Args()...)...) }
	failing := p.LastError != nil && p.LastError.Ongoing
	switch {
	case p.Status == client.PeerPendingApproval && p.Unlogged:
		suggest("peer", "approve", p.ID, "--allow", "PREFIX")
	case p.Status == client.PeerPendingApproval || failing && p.LastError.Code == string(refusal.FetchRefused):
		suggest("peer", "add", p.URL, "--allow", "PREFIX")
	case p.Status == client.PeerForked || p.Refused > 0:
		suggest("conflicts")
	case p.Status != client.PeerPendingRemote:
	case failing:
		a.out.Field("next", "the node keeps trying; if the URL is wrong, remove the peer")
	case p.Unlogged:
		a.out.Field("next", "its operator approves the fingerprint %s", a.node.Fingerprint)
	default:
		a.out.Field("next", "its operator runs: %s", describe.PeerAddCommand(a.node))
	}
}
