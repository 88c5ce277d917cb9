package peers

import (
	"slices"
	"strings"

	cosignature "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/storage"
)

// Followed returns the active peers that have a log. These are the peers that replicate with
// this node, and so also serve Universal Manifest statuses.
func (f *Federation) Followed() (followed []storage.Peer) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, p := range f.peers {
		if p.Status == client.PeerActive && p.VKey != "" {
			followed = append(followed, p.Peer)
		}
	}
	return followed
}

// Witnesses describes the newest cosignature of each external witness, followed by that of each
// admitted peer that is a witness.
func (f *Federation) Witnesses() []client.WitnessStatus {
	var all []client.WitnessStatus
	for _, vkey := range f.cfg.Node.Policy().Witnesses() {
		all = append(all, client.WitnessStatus{VKey: vkey})
	}
	for _, p := range f.List() {
		listed := slices.ContainsFunc(all, func(w client.WitnessStatus) bool { return w.VKey == p.WitnessVKey })
		if p.WitnessVKey != "" && p.Established != nil && p.Status != client.PeerRemoved && !listed {
			all = append(all, client.WitnessStatus{VKey: p.WitnessVKey, NodeID: p.NodeID})
		}
	}
	f.cosignatures.observe(f.registry.View().Checkpoint())
	for i := range all {
		size, line := f.cosignatures.newestLine(all[i].VKey)
		if at, err := cosignature.CoSigV1Timestamp(note.Signature{Base64: strings.TrimSpace(line[strings.LastIndex(line, " ")+1:])}); err == nil {
			all[i].Size, all[i].Time = size, at.UTC()
		}
	}
	return all
}
