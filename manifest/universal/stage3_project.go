package universal

import (
	"slices"

	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// A facet is one that was projected.
type facet struct {
	shape.Facet
	status *FacetStatus
}

// project returns the facets that the evaluator wants. Nothing more is done
// with the others, and one that is not there may only be undisclosed.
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
