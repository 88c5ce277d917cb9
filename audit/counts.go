package audit

import (
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/tlog/entry"
)

// Counts are those of all the entries replayed, in this run and earlier ones.
type Counts struct {
	Manifests   uint64 `json:"manifests"`
	Recoveries  uint64 `json:"recoveries"`
	Revocations uint64 `json:"revocations"`
	// Retirements rest on the operator's word alone.
	Retirements uint64 `json:"retirements"`
	// Suspensions are peers' retirements that have stopped an authority from being served.
	Suspensions uint64 `json:"suspensions"`
	// Grants are the entries that log a manifest again, for entities that were withheld.
	Grants    uint64 `json:"grants"`
	Roots     uint64 `json:"roots"`
	Statuses  uint64 `json:"statuses"`
	Passports uint64 `json:"passport_revocations"`
	// Anchors are hashes of what the log does not hold, so there is nothing to check.
	Anchors uint64 `json:"anchors"`
	// Unknown entries are of types that this version cannot check.
	Unknown uint64 `json:"unknown"`
}

// count adds an event that the rules accepted. The counters are only a summary for the
// report: an entry type needs none in order to be audited.
func (c *Counts) count(entryType string, change rules.Change) {
	switch entryType {
	case entry.ManifestPublished:
		if change.Regranted {
			c.Grants++
		} else {
			c.Manifests++
		}
	case entry.AuthoritySuspended:
		c.Suspensions++
	case entry.KeyRevoked:
		c.Revocations++
	case entry.AuthorityRetired:
		c.Retirements++
	case entry.StatusChanged:
		c.Statuses++
	case entry.PassportRevoked:
		c.Passports++
	}
	if change.Recovered {
		c.Recoveries++
	}
}
