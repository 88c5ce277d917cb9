package watch

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/ijson"
)

const (
	// maxOutbox limits the alerts that wait for the webhook. At the limit the watch stops
	// reading logs, so that no alert is lost.
	maxOutbox = 10_000

	webhookTimeout  = 10 * time.Second
	maxWebhookReply = 1 << 20
	maxWebhookPause = time.Minute
)

// A webhook posts alerts to a URL. Its errors omit the URL's path and query, which often contain
// a secret.
type webhook struct {
	site fetch.Site
	path string
}

// newWebhook returns nil if address is empty.
func newWebhook(address string, transport http.RoundTripper) (*webhook, error) {
	if address == "" {
		return nil, nil
	}
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil {
		return nil, errors.New("the webhook is not an http or https URL, or has a password in it")
	}
	if transport == nil {
		transport = fetch.Transport(nil)
	}
	site := fetch.Site{URL: u.Scheme + "://" + u.Host, Client: fetch.Client(transport, maxWebhookReply), Timeout: webhookTimeout}
	return &webhook{site, u.RequestURI()}, nil
}

func (h *webhook) send(ctx context.Context, alert Alert) error {
	body, err := ijson.Marshal(alert)
	if err == nil {
		_, err = h.site.Do(ctx, fetch.Request{Method: http.MethodPost, Path: h.path, Body: body})
	}
	return err
}

// post sends an alert, and sends a truncated copy if the webhook refuses it. Otherwise a key
// thief could block the queue with an alert that is too large for the webhook, or that its
// filters mistake for an attack.
func (h *webhook) post(ctx context.Context, a Alert) error {
	err := h.send(ctx, a)
	if denial, ok := errors.AsType[*fetch.Denial](err); ok && denial.Status/100 == 4 && denial.Status != http.StatusTooManyRequests {
		err = h.send(ctx, Alert{
			ID: a.ID, Kind: a.Kind, Time: a.Time, Node: a.Node, LogIndex: a.LogIndex,
			Detail: "the whole alert is in the watch's output", Truncated: true,
		})
	}
	if denial, ok := errors.AsType[*fetch.Denial](err); ok {
		return fmt.Errorf("the webhook at %s gave status %d", h.site.URL, denial.Status)
	} else if err != nil {
		return errors.New("the webhook: " + err.Error())
	}
	return nil
}

// postUntilAccepted posts an alert with exponential backoff, and reports whether it was accepted
// before ctx was done.
func (h *webhook) postUntilAccepted(ctx context.Context, alert Alert, warn func(error)) bool {
	for pause := tick / 4; ; pause = min(2*pause, maxWebhookPause) {
		err := h.post(ctx, alert)
		if err == nil {
			return true
		}
		if (pause == tick/4 || pause == maxWebhookPause) && warn != nil && ctx.Err() == nil {
			warn(err)
		}
		if !clock.Sleep(ctx, pause) {
			return false
		}
	}
}
