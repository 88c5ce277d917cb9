package admincmd

import (
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
)

func TestStatusReportsAWrongClock(t *testing.T) {
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, tc := range []struct {
		clock, lastEntry time.Duration
		want             string
	}{
		{clock: 30 * time.Second, lastEntry: time.Minute},
		{clock: 3 * time.Hour, want: "3 hours ahead of this machine's"},
		{clock: -3 * time.Hour, lastEntry: -4 * time.Hour, want: "3 hours behind this machine's"},
		{lastEntry: 72 * time.Hour, want: "the last entry is dated 3 days ahead"},
	} {
		var got strings.Builder
		describeClock(&output.Printer{Stdout: &got}, client.Status{Time: now.Add(tc.clock), CheckpointTime: now.Add(tc.lastEntry)}, now)
		if !strings.Contains(got.String(), tc.want) || tc.want == "" && got.Len() > 0 {
			t.Errorf("%+v: got %q", tc, &got)
		}
	}
}
