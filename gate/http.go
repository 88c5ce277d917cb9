package gate

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

const scheme = "Uniplex"

// Authorization returns the value of the Authorization header that carries a request.
func Authorization(request []byte) string { return scheme + " " + syntax.FormatBase64URL(request) }

// RequestIn returns the request that the Authorization header carries, or nil
// if the header is missing or is not a Uniplex one.
func RequestIn(header http.Header) []byte {
	name, value, _ := strings.Cut(header.Get("Authorization"), " ")
	if request, err := syntax.Bytes(strings.TrimSpace(value)); err == nil && len(request) > 0 && strings.EqualFold(name, scheme) {
		return request
	}
	return nil
}

type decisionKey struct{}

// DecisionOf returns the decision that [Gate.Middleware] stored in the context
// of an allowed request, or nil if there is none.
func DecisionOf(ctx context.Context) *Decision {
	d, _ := ctx.Value(decisionKey{}).(*Decision)
	return d
}

// Middleware returns HTTP middleware that passes on only the requests that the
// gate allows. describe maps an HTTP request to the [Call] that it makes; if it
// fails, the reply is 400.
//
// The agent sends its gate request in the [Authorization] header, which is
// removed before the handler runs. Without that header the reply is 401. A
// denial is a 403 with the decision as its body.
func (g *Gate) Middleware(describe func(*http.Request) (Call, error)) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			request := RequestIn(r.Header)
			if request == nil {
				w.Header().Set("WWW-Authenticate", scheme)
				sendProblem(w, http.StatusUnauthorized, refusal.Unauthenticated.Errorf(`Authorization: want "Uniplex" and a gate request in base64url`))
				return
			}
			call, err := describe(r)
			if err != nil {
				g.fail(w, refusal.InvalidRequest.Wrap(err))
				return
			}
			switch d, err := g.AuthorizeCall(r.Context(), request, call); {
			case err != nil:
				g.fail(w, err)
			case !d.Allowed():
				send(w, http.StatusForbidden, "application/json", d)
			default:
				r = r.Clone(context.WithValue(r.Context(), decisionKey{}, d))
				r.Header.Del("Authorization")
				next.ServeHTTP(w, r)
			}
		})
	}
}

// ServeHTTP reads a gate request from the body and replies with the decision,
// as a node's POST /authorize does. Serve it beside [Gate.Middleware] so that
// agents can request sessions.
func (g *Gate) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(io.LimitReader(r.Body, MaxRequest+1))
	if err != nil {
		g.fail(w, refusal.InvalidRequest.Errorf("the body did not arrive whole"))
		return
	}
	if d, err := g.Authorize(r.Context(), body); err != nil {
		g.fail(w, err)
	} else {
		send(w, http.StatusOK, "application/json", d)
	}
}

func (g *Gate) fail(w http.ResponseWriter, err error) {
	if errors.Is(err, ErrMalformed) {
		sendProblem(w, http.StatusBadRequest, err)
		return
	}
	g.cfg.Logger.Error("the gate cannot decide", "cause", err)
	sendProblem(w, http.StatusServiceUnavailable, refusal.Unavailable.Errorf("the gate cannot decide at present"))
}

type problem struct {
	Title  string       `json:"title"`
	Status int          `json:"status"`
	Code   refusal.Code `json:"code"`
	Detail string       `json:"detail"`
}

func sendProblem(w http.ResponseWriter, status int, err error) {
	send(w, status, "application/problem+json", problem{http.StatusText(status), status, refusal.Of(err), err.Error()})
}

func send[T *Decision | problem](w http.ResponseWriter, status int, contentType string, reply T) {
	body, _ := ijson.Marshal(reply) // both types always marshal
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	w.Write(body)
}
