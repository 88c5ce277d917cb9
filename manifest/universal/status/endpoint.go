package status

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/fetch"
)

type cached struct {
	response
	// floor is the hash of the revocationCursor under which it was fetched.
	floor   [sha256.Size]byte
	checked time.Time
}

// ask follows parts O2.1 and O2.4.
func (c *Client) ask(ctx context.Context, e endpoint, q Query) Answer {
	if !isHTTPS(e.url) {
		return Answer{Reason: ReasonUnavailable, Detail: "the statusRef is not an HTTPS URL"}
	}
	key := sha256.Sum256(fmt.Appendf(nil, "%q %q %x", e.url, q.ID, q.Key))
	last, isCached := c.answers.get(key)
	if last.state == Revoked {
		return Answer{State: Revoked}
	}
	// A cursor is opaque, so only an answer that has met this floor is known not to be older.
	floor, seen := sha256.Sum256([]byte(q.Cursor)), last.cursor
	if q.Cursor != "" && q.Cursor != last.cursor && floor != last.floor {
		last, isCached = cached{}, false
	}
	if age := c.now().Sub(last.checked); !isCached || age < 0 || age >= min(last.nextCheck, maxAge) {
		r, failure := c.fetch(ctx, e, q, last.response)
		if failure.Reason != "" {
			return failure
		}
		if r.state == Active && (isBehind(r.cursor, q.Cursor) || isBehind(r.cursor, seen)) {
			return Answer{Reason: ReasonStale, Detail: "the endpoint's cursor is behind one that is known"}
		}
		last = cached{r, floor, c.now()}
		c.answers.put(key, last)
	}
	return Answer{State: last.state}
}

// fetch returns what an endpoint says now, which is last if that still holds.
func (c *Client) fetch(ctx context.Context, e endpoint, q Query, last response) (r response, failure Answer) {
	var request fetch.Request
	if last.cursor != "" {
		request.IfNoneMatch = `"` + last.cursor + `"`
	}
	body, err := fetch.Site{URL: e.url, Client: e.client, Timeout: timeout}.Do(ctx, request)
	denial, isDenial := errors.AsType[*fetch.Denial](err)
	switch {
	case err == nil:
	case !isDenial:
		return r, Answer{Reason: ReasonUnavailable, Detail: err.Error()}
	case denial.Status == http.StatusNotModified && last.cursor != "":
		return last, Answer{}
	default:
		return r, Answer{Reason: reasonFor(denial.Status), Detail: fmt.Sprintf("the endpoint gave status %d", denial.Status)}
	}
	if r, err = readResponse(body, q); err != nil {
		return r, Answer{Reason: ReasonInvalid, Detail: "the endpoint's answer: " + err.Error()}
	}
	if r.isOthers {
		return r, Answer{Reason: ReasonUnknown, Detail: "the endpoint's statement is not by the manifest's signer"}
	}
	return r, Answer{}
}

func reasonFor(status int) string {
	switch status {
	case http.StatusNotFound:
		return ReasonUnknown
	case http.StatusServiceUnavailable:
		return ReasonUnavailable
	}
	return "um:reason:status:endpoint-error-" + strconv.Itoa(status)
}

// isBehind compares cursors that differ only in a final number, as "v9" and "v10" do.
func isBehind(cursor, floor string) bool {
	split := func(s string) (string, uint64, bool) {
		prefix := strings.TrimRight(s, "0123456789")
		n, err := strconv.ParseUint(s[len(prefix):], 10, 64)
		return prefix, n, err == nil
	}
	a, m, aOK := split(cursor)
	b, n, bOK := split(floor)
	return aOK && bOK && a == b && m < n
}
