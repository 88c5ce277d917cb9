package universal

// compose is stage 5. It sets the outcome, or returns the reason for rejecting
// the manifest.
func (x *evaluation) compose() error {
	r := &x.Receipt
	var usable, withheld, belowFloor int
	var floor Explanation
	for _, f := range r.FacetStatuses {
		switch f.Status {
		case Processed:
			usable++
		case NotProjected:
		case TrustTierUnsupported, AssuranceInsufficient:
			belowFloor, floor = belowFloor+1, f.Explanation
		default:
			withheld++
		}
	}
	// A manifest is never rejected for a facet that is only sealed or lacks consent.
	isLocked := belowFloor > 0 && usable+withheld == 0
	for i, c := range r.ClaimStatuses {
		if c.Status == Failed || c.Status == TrustTierUnsupported || c.Status != Verified && x.m.Claims[i].Tier > 0 {
			withheld++
		} else if c.Status != Unprocessable {
			usable++
		}
	}
	switch {
	case isLocked && usable == 0:
		return floor.Reason.errorf("nothing is left to process: every facet is below its floor")
	case withheld+belowFloor > 0:
		r.Outcome = AcceptedPartial
	case len(r.Warnings) > 0:
		r.Outcome = AcceptedWithWarnings
	default:
		r.Outcome = Accepted
	}
	return nil
}
