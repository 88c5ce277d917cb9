package universal

import (
	"slices"

	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// A facet is a facet that stage 3 selected, with its status in the receipt.
type facet struct {
	shape.Facet
	status *FacetStatus
}

// project is stage 3: it returns the facets that the context requests, and the
// others are not processed further. A requested facet that is missing is only a
// warning, because the holder may have chosen not to disclose it.
func (x *evaluation) project() (projected []facet) {
	requested := x.context.RequestedFacets
	statuses := unprojected(x.m.Facets, notRequested)
	for _, id := range requested {
		if !slices.ContainsFunc(statuses, func(s FacetStatus) bool { return s.FacetID == id }) {
			statuses = append(statuses, FacetStatus{FacetID: id, Status: NotProjected, Explanation: Explanation{Reason: notPresented}})
			x.warn(notPresented, "facet %.200q was asked for, and is not in the manifest", id)
		}
	}
	for i, f := range x.m.Facets {
		if requested == nil || slices.Contains(requested, f.ID) {
			projected = append(projected, facet{f, &statuses[i]})
		}
	}
	x.Receipt.FacetStatuses = statuses
	return projected
}

func unprojected(facets []shape.Facet, why Reason) []FacetStatus {
	statuses := make([]FacetStatus, len(facets))
	for i, f := range facets {
		statuses[i] = FacetStatus{FacetID: f.ID, Name: f.Name, Status: NotProjected, Explanation: Explanation{Reason: why}}
	}
	return statuses
}
