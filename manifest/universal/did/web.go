package did

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/fetch"
)

const (
	// maxDocument is about a hundred times the size of a typical document.
	maxDocument = 256 << 10
	timeout     = 5 * time.Second
)

// Web returns a resolver for did:web and HTTPS URLs. It follows no redirects
// and caches nothing. With a nil transport it connects only to public
// addresses, because the identifiers come from untrusted documents (SSRF
// guard).
func Web(transport http.RoundTripper) Resolver {
	return web{fetch.Client(fetch.OrGuarded(transport), maxDocument)}
}

type web struct{ client *http.Client }

func (w web) Resolve(ctx context.Context, id string) (Document, error) {
	address, err := locate(id)
	if err != nil {
		return Document{}, err
	}
	data, err := fetch.Site{URL: address, Client: w.client, Timeout: timeout}.Do(ctx, fetch.Request{})
	if denial, ok := errors.AsType[*fetch.Denial](err); ok && denial.Status == http.StatusGone {
		return Document{}, fmt.Errorf("%.200s is gone, so its keys are %w", address, ErrRevoked)
	} else if ok {
		return Document{}, fmt.Errorf("%.200s gave status %d", address, denial.Status)
	} else if err != nil {
		return Document{}, err
	}
	doc, err := ParseDocument(id, data)
	if err != nil {
		return Document{}, fmt.Errorf("the document at %.200s: %w", address, err)
	}
	return doc, nil
}

var webDID = regexp.MustCompile(`^did:web:([A-Za-z0-9.-]+)(?:%3[Aa](\d{1,5}))?((?::(?:[A-Za-z0-9._-]|%[0-9A-Fa-f]{2})+)*)$`)

// locate returns the URL of an identifier's document.
func locate(id string) (string, error) {
	if u, err := url.Parse(id); err == nil && u.Scheme == "https" && u.Host != "" && u.User == nil {
		return id, nil
	}
	if !strings.HasPrefix(id, "did:web:") {
		return "", ErrUnknown
	}
	parts := webDID.FindStringSubmatch(id)
	if parts == nil || strings.Contains(id+":", ":..:") {
		return "", errors.New("it is not a well-formed did:web")
	}
	host, path := strings.TrimSuffix(parts[1]+":"+parts[2], ":"), strings.ReplaceAll(parts[3], ":", "/")
	if path == "" {
		path = "/.well-known"
	}
	return "https://" + host + path + "/did.json", nil
}
