package main

import (
	"cmp"
	"context"
	"strconv"
	"strings"

	"github.com/fednode/fednode/client"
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
	a.out.linef(row, "ID", "STATUS", "BEHIND", "FAILING", "DISPUTES", "WITHHELD", "NODE")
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
		a.out.linef(row, p.ID, p.Status, behind, failing, p.Disputes, p.Withheld, cmp.Or(p.NodeID, p.URL))
	}
	emit(a.out, wire.Peers[client.Peer]{Peers: all})
	return nil
}

func (a *peerAdmin) describe(p client.Peer) {
	out := a.out
	emit(out, p)
	out.linef("peer %s is %s", p.ID, p.Status)
	if p.Reason != "" {
		out.field("because", "%s", p.Reason)
	}
	out.field("node id", "%s", cmp.Or(p.NodeID, "not known until it answers"))
	out.field("url", "%s", p.URL)
	out.field("fingerprint", "%s", p.Fingerprint)
	label := "may bring"
	for _, prefix := range p.Allow {
		out.field(label, "%s", prefix)
		label = ""
	}
	if p.NodeID != "" && p.Status != client.PeerPendingApproval && !p.Unlogged && !(rules.PeerPolicy{URL: p.URL, Allow: p.Allow}).Covers(p.NodeID) {
		out.field("note", "its node id is neither its URL nor allowed, so its own manifest is refused")
	}
	if p.FollowRetirements {
		out.field("retirements", "followed: an authority that came from it alone is retired here when it is retired there")
	}
	a.describeLog(p)
	if p.Disputes > 0 {
		out.field("disputes", "%d open", p.Disputes)
	}
	if p.Withheld > 0 {
		out.field("withheld", "%s of its manifests: held by others, or outside its allow list", count(p.Withheld, "entity", "entities"))
	}
	if !p.LastContact.IsZero() {
		out.field("last contact", "%s", when(p.LastContact))
	}
	a.describeError("last error", p.LastError)
	a.describeError("as witness", p.WitnessError)
	a.suggestNext(p)
}

func (a *peerAdmin) describeError(label string, e *client.PeerError) {
	switch {
	case e == nil:
	case e.Ongoing:
		a.out.field(label, "%s at %s: %s", e.Code, when(e.Time), e.Detail)
	default:
		a.out.field(label, "%s at %s, now past: %s", e.Code, when(e.Time), e.Detail)
	}
}

func (a *peerAdmin) describeLog(p client.Peer) {
	if p.Unlogged {
		a.out.field("log", "none, so it is not followed; take manifests with fednode peer pull")
	}
	if p.VKey != "" {
		a.out.field("log key", "%s", p.VKey)
		if _, host, _ := strings.Cut(p.URL, "://"); syntax.KeyName(p.VKey) != host+"/log" {
			a.out.field("note", "its log is not named after its URL; this node cosigns it under that name")
		}
		a.out.field("witness key", "%s", p.WitnessVKey)
	}
	if p.LogSize > 0 {
		a.out.field("behind", "%d of the %d entries known; %d refused", p.Behind, p.LogSize, p.Refused)
	}
	if p.Cosigned > 0 {
		a.out.field("cosigned", "this node's log at size %d", p.Cosigned)
	}
}

func (a *peerAdmin) suggestNext(p client.Peer) {
	suggest := func(words ...string) { a.out.suggest("next", append(words, a.target.args()...)...) }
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
		a.out.field("next", "the node keeps trying; if the URL is wrong, remove the peer")
	case p.Unlogged:
		a.out.field("next", "its operator approves the fingerprint %s", a.node.Fingerprint)
	default:
		a.out.field("next", "its operator runs: %s", peerAddCommand(a.node))
	}
}

// peerAddCommand is what another operator runs to approve this node.
func peerAddCommand(node client.Node) string {
	return "fednode peer add " + shellWord(node.URL) + " --fingerprint " + node.Fingerprint + " --allow PREFIX"
}
