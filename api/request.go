package api

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/registry/node"
)

// require lets a request through if its token has the right. It runs before
// the body is read, so a stranger cannot make the node parse anything.
func (s *server) require(right node.Right) echo.MiddlewareFunc {
	return func(next echo.HandlerFunc) echo.HandlerFunc {
		return func(c echo.Context) error {
			scheme, token, _ := strings.Cut(c.Request().Header.Get(echo.HeaderAuthorization), " ")
			if !strings.EqualFold(scheme, "Bearer") {
				return refusal.Unauthenticated.Errorf("Authorization: want the header \"Authorization: Bearer TOKEN\"")
			}
			if err := s.node.Authorize(c.Request().Context(), strings.TrimSpace(token), right); err != nil {
				return err
			}
			return next(c)
		}
	}
}

// pathValue returns what follows prefix, percent-decoded exactly once. Echo's
// parameters are decoded or not, depending on what else the path holds.
func pathValue(c echo.Context, prefix string) string {
	return strings.TrimPrefix(c.Request().URL.Path, prefix)
}

func readBody(c echo.Context, limit int64) ([]byte, error) {
	r := c.Request()
	if r.ContentLength <= limit {
		body, err := io.ReadAll(http.MaxBytesReader(c.Response().Writer, r.Body, limit))
		if err == nil {
			return body, nil
		}
		if !errors.As(err, new(*http.MaxBytesError)) {
			return nil, refusal.InvalidRequest.Errorf("the body did not arrive whole: %w", err)
		}
	}
	return nil, refusal.TooLarge.Errorf("the body is over the limit of %d bytes", limit)
}

func readMessage[T any](c echo.Context) (message T, err error) {
	body, err := readBody(c, maxMessage)
	if err != nil {
		return message, err
	}
	if err := ijson.Unmarshal(body, &message); err != nil {
		return message, refusal.Default(refusal.InvalidRequest, err)
	}
	return message, nil
}

// A query reads typed parameters and remembers the first fault.
type query struct {
	url.Values
	err error
}

func parseQuery(c echo.Context) *query {
	values, err := url.ParseQuery(c.Request().URL.RawQuery)
	q := &query{Values: values}
	if err != nil {
		q.fail("the query", "is not percent-encoded")
	}
	return q
}

func (q *query) fail(name, fault string) {
	if q.err == nil {
		q.err = refusal.InvalidRequest.Errorf("%s: %s", name, fault)
	}
}

func (q *query) requiredNumber(name string) uint64 {
	if q.Get(name) == "" {
		q.fail(name, "is missing")
	}
	return q.number(name, 0)
}

func (q *query) number(name string, fallback uint64) uint64 {
	if q.Get(name) == "" {
		return fallback
	}
	n, err := strconv.ParseUint(q.Get(name), 10, 64)
	if err != nil {
		q.fail(name, "want a whole number")
	}
	return n
}

func (q *query) limit() int {
	n := q.number("limit", defaultPage)
	if n == 0 {
		q.fail("limit", "want at least 1")
	}
	return int(min(n, wire.MaxPage))
}

// wait reads seconds, or a duration such as 500ms.
func (q *query) wait() time.Duration {
	text := q.Get("wait")
	if strings.Trim(text, "0123456789.") == "" {
		text = "0" + text + "s"
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		q.fail("wait", "want a number of seconds")
	}
	return min(d, maxWait)
}
