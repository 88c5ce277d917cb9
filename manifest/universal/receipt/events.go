package receipt

import (
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/manifest/universal"
)

type event struct {
	Type       string           `json:"eventType"`
	At         time.Time        `json:"at"`
	SubjectRef string           `json:"subjectRef,omitzero"`
	Reason     universal.Reason `json:"reason,omitzero"`
}

// The event types of part O3.2, keyed by the status that causes each.
var (
	facetEvents = map[universal.Status]string{
		universal.Processed: "facet-processed", universal.Opaque: "facet-sealed",
		universal.ConsentDenied: "facet-consent-denied", universal.ConsentMissing: "facet-consent-denied",
	}
	consentEvents = map[universal.Status]string{universal.Withdrawn: "consent-withdrawn", universal.Expired: "consent-expired"}
	claimEvents   = map[universal.Status]string{universal.Verified: "claim-verified", universal.Failed: "claim-failed"}
	bindingEvents = map[universal.Status]string{universal.Verified: "binding-verified", universal.Failed: "binding-failed"}
)

// eventsOf lists the events of a receipt, up to the limit on array length. Any
// that are cut off can still be read from the receipt's statuses.
func eventsOf(r universal.Receipt, at time.Time) (events []event) {
	add := func(class, ref string, reason universal.Reason) {
		if class != "" && len(events) < ijson.MaxItems {
			events = append(events, event{class, at, ref, reason})
		}
	}
	add("manifest-arrived", "", "")
	if r.Outcome == universal.Rejected {
		add("manifest-rejected", "", r.Reason)
	} else {
		add("manifest-verified", "", "")
	}
	for _, c := range r.ClaimStatuses {
		add(bindingEvents[c.HolderBindingStatus], c.ClaimRef, "")
		add(claimEvents[c.Status], c.ClaimRef, c.Reason)
	}
	for _, c := range r.ConsentStatuses {
		add(consentEvents[c.Status], c.ConsentRef, "")
	}
	for _, f := range r.FacetStatuses {
		add(facetEvents[f.Status], f.FacetID, f.Reason)
	}
	return events
}
