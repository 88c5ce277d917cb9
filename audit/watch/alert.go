package watch

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"time"
)

// The kinds of [Alert]. Later versions may add more.
const (
	// Watching sums up an authority as it was when the watch began.
	Watching = "watching"
	// NewKey is a first claim, a rotation or a recovery.
	NewKey = "new_key"
	// NewRecoveryKey is a recovery key that was named, changed or dropped.
	NewRecoveryKey = "new_recovery_key"
	// EntitiesChanged is a manifest that adds or drops entities.
	EntitiesChanged = "entities_changed"
	// Backfilled is a key that was added to the history as the ancestor of a known one.
	Backfilled = "key_backfilled"
	// Withheld is a manifest that lists entities which the node has not granted it.
	Withheld = "entities_withheld"
	// Rival is a refused manifest that the node has logged as the evidence for a revocation.
	Rival = "rival_key"
	// Suspended is an authority that the node stops serving, as its only source has retired it.
	Suspended = "suspended"
	// Resumed is the end of that.
	Resumed = "resumed"
	// Revoked is the revocation of any key of an authority.
	Revoked = "revoked"
	// Retired is an operator's ending of an authority.
	Retired = "retired"
	// Unlinked is an entry that does not follow from what the watch has seen.
	Unlinked = "unlinked"

	// Expiring comes once for a manifest, [Config.Expiry] before its end.
	Expiring = "expiring"
	// Expired comes once at that end.
	Expired = "expired"

	// Disagreement is nodes that have had different answers for [Config.Grace].
	Disagreement = "disagreement"
	// Agreement is the end of that.
	Agreement = "agreement"
	// NodeFailed is a node that is out of reach, or whose log fails its checks.
	NodeFailed = "node_failed"
	// NodeRecovered is the end of that.
	NodeRecovered = "node_recovered"
	// Unwitnessed is a log that lacks the cosignatures which the node's client demands,
	// or whose cosignatures are too old. It may be frozen, or a split view.
	Unwitnessed = "unwitnessed"
	// Witnessed is the end of that.
	Witnessed = "witnessed"
)

// An Alert is something that the owner of an entity should know.
type Alert struct {
	// ID is the same whenever a crash has an alert about a log repeated.
	ID   string `json:"id"`
	Kind string `json:"kind"`
	// Time is that of the entry, by its node's clock, or else of the alert.
	Time time.Time `json:"time"`
	// Node and LogIndex locate the entry that caused it, if one did.
	Node     string  `json:"node,omitempty"`
	LogIndex *uint64 `json:"log_index,omitzero"`

	Authority string `json:"authority,omitempty"`
	KeyID     string `json:"key_id,omitempty"`
	// Entities are those that were claimed, or that the nodes disagree about.
	Entities []string `json:"entities,omitempty"`
	Dropped  []string `json:"dropped,omitempty"`
	// Code is that of the failure, or of the rule that was broken.
	Code   string `json:"code,omitempty"`
	Detail string `json:"detail"`
	// Truncated means that a webhook refused the alert, and gets it again with
	// nothing in it that a publisher wrote.
	Truncated bool `json:"truncated,omitzero"`
}

// raise completes an alert, and queues it for reporting.
func (w *watcher) raise(a Alert, kind, format string, args ...any) {
	a.Kind, a.Detail = kind, fmt.Sprintf(format, args...)
	occasion := ""
	if a.LogIndex != nil {
		occasion = fmt.Sprint(*a.LogIndex)
	}
	if a.Time.IsZero() {
		a.Time = w.Now().UTC().Truncate(time.Millisecond)
	}
	if a.Authority == "" {
		occasion = a.Time.String()
	}
	a.ID = fmt.Sprintf("%.12x", sha256.Sum256(fmt.Appendf(nil, "%q", []string{a.Kind, a.Node, a.Authority, occasion, a.Detail})))
	w.alerts = append(w.alerts, a)
}

// maxNamed keeps a detail to a line. The alert's lists are whole.
const maxNamed = 5

func abbreviate(entities []string) string {
	if len(entities) > maxNamed {
		return fmt.Sprintf("%s and %d more", strings.Join(entities[:maxNamed], ", "), len(entities)-maxNamed)
	}
	return strings.Join(entities, ", ")
}
