// Package fetch makes the project's outgoing HTTP requests. It follows no
// redirects, and limits the size and duration of each reply.
package fetch

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
)

// A Site is a server, with the limits that apply to requests to it.
type Site struct {
	// URL is the base to which paths are added.
	URL string
	// Client must come from the function [Client].
	Client *http.Client
	// Timeout limits a request, up to the last byte of its reply.
	Timeout time.Duration
}

// A Request is an HTTP request to a [Site]. The default method is GET.
type Request struct {
	Method, Path string
	// Body is JSON unless ContentType says otherwise.
	Body        []byte
	ContentType string
	Token       string
	IfNoneMatch string
	// Header has any further headers.
	Header http.Header
	// Wait is added to the site's timeout, for a long poll.
	Wait time.Duration
}

// Client returns a client that follows no redirect and reads no more than
// limit bytes of a reply.
func Client(transport http.RoundTripper, limit int64) *http.Client {
	return &http.Client{
		Transport:     limited{transport, limit},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

type limited struct {
	http.RoundTripper
	limit int64
}

func (l limited) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := l.RoundTripper.RoundTrip(r)
	if err == nil {
		resp.Body = http.MaxBytesReader(nil, resp.Body, l.limit)
	}
	return resp, err
}

// JSON returns the decoded reply to a request.
func JSON[T any](ctx context.Context, s Site, r Request) (reply T, err error) {
	body, err := s.Do(ctx, r)
	if err != nil {
		return reply, err
	}
	if err := ijson.Unmarshal(body, &reply); err != nil {
		return reply, refusal.BadReply.Errorf("%s did not answer as a fednode does: %s", s.URL, err.Error())
	}
	return reply, nil
}

// Do returns the body of a successful reply. Any other reply is a [*Denial].
func (s Site) Do(ctx context.Context, r Request) ([]byte, error) {
	timeout := s.Timeout + r.Wait
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, refusal.Timeout.Errorf("%s did not finish its answer within %s", s.URL, timeout))
	defer cancel()
	resp, err := s.send(ctx, r)
	if err != nil {
		return nil, err
	}
	return s.read(ctx, resp)
}

// Stream is like [Site.Do], but returns the body as a stream, whose length only
// the site's client limits. The timeout applies to each read, not to the whole
// reply.
func (s Site) Stream(ctx context.Context, r Request) (io.ReadCloser, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	body := &stream{site: s, ctx: ctx, cancel: cancel}
	body.idle = time.AfterFunc(s.Timeout, func() { cancel(refusal.Timeout.Errorf("%s sent nothing for %s", s.URL, s.Timeout)) })
	defer body.idle.Stop()
	resp, err := s.send(ctx, r)
	if err == nil && resp.StatusCode/100 != 2 {
		_, err = s.read(ctx, resp)
	}
	if err != nil {
		cancel(nil)
		return nil, err
	}
	body.ReadCloser = resp.Body
	return body, nil
}

type stream struct {
	io.ReadCloser
	site   Site
	ctx    context.Context
	cancel context.CancelCauseFunc
	idle   *time.Timer
}

func (s *stream) Read(data []byte) (int, error) {
	s.idle.Reset(s.site.Timeout)
	defer s.idle.Stop()
	n, err := s.ReadCloser.Read(data)
	if err != nil && !errors.Is(err, io.EOF) {
		err = s.site.failure(s.ctx, err)
	}
	return n, err
}

func (s *stream) Close() error {
	defer s.cancel(nil)
	return s.ReadCloser.Close()
}

func (s Site) send(ctx context.Context, r Request) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, cmp.Or(r.Method, http.MethodGet), s.URL+r.Path, bytes.NewReader(r.Body))
	if err != nil {
		return nil, err
	}
	maps.Copy(req.Header, r.Header)
	if r.Body != nil {
		req.Header.Set("Content-Type", cmp.Or(r.ContentType, "application/json"))
	}
	if r.Token != "" {
		req.Header.Set("Authorization", "Bearer "+r.Token)
	}
	if r.IfNoneMatch != "" {
		req.Header.Set("If-None-Match", r.IfNoneMatch)
	}
	resp, err := s.Client.Do(req)
	if err != nil {
		return nil, s.failure(ctx, cmp.Or(errors.Unwrap(err), err))
	}
	return resp, nil
}

func (s Site) read(ctx context.Context, resp *http.Response) ([]byte, error) {
	defer resp.Body.Close()
	// Content-Length is untrusted, so preallocate at most 1 MiB.
	buffer := bytes.NewBuffer(make([]byte, 0, min(max(resp.ContentLength, 0), 1<<20)+bytes.MinRead))
	if _, err := buffer.ReadFrom(resp.Body); err != nil {
		return nil, s.failure(ctx, err)
	}
	body := buffer.Bytes()
	if resp.StatusCode/100 != 2 {
		return nil, &Denial{resp.StatusCode, resp.Header, body, s.explain(resp, body)}
	}
	return body, nil
}

func (s Site) failure(ctx context.Context, err error) error {
	if over, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return refusal.ReplyTooLarge.Errorf("%s sent more than %d bytes", s.URL, over.Limit)
	}
	if cause := context.Cause(ctx); errors.Is(cause, refusal.Timeout) {
		return cause
	}
	return cmp.Or(refusal.Of(err), refusal.Unreachable).Errorf("no answer from %s: %w", s.URL, err)
}

// A Denial is the error for a reply whose status is not 2xx. It has the error
// code that the server gave, which is not verified, or else [refusal.BadReply].
type Denial struct {
	Status int
	Header http.Header
	Body   []byte
	error
}

func (d *Denial) Unwrap() error { return d.error }

func (s Site) explain(resp *http.Response, body []byte) error {
	var p wire.Problem
	_ = ijson.Unmarshal(body, &p) // members that cannot be parsed stay empty
	switch to := resp.Header.Get("Location"); {
	case p.Code != "" && len(p.Code) <= 64 && strings.Trim(p.Code, "abcdefghijklmnopqrstuvwxyz_") == "":
		return refusal.Code(p.Code).Errorf("%.1000s", p.Detail)
	case to != "":
		return refusal.BadReply.Errorf("%s redirects to %.200q, and redirects are not followed", s.URL, to)
	case p.Detail != "":
		return refusal.BadReply.Errorf("%s gave status %d: %.200s", s.URL, resp.StatusCode, p.Detail)
	}
	return refusal.BadReply.Errorf("%s did not answer as a fednode does: status %d for %.200s",
		s.URL, resp.StatusCode, resp.Request.URL.EscapedPath())
}
