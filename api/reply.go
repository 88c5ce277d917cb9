package api

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"strconv"
	"strings"

	"github.com/labstack/echo/v4"

	"github.com/fednode/fednode/internal/ijson"
)

const (
	typeJSON   = "application/json"
	typeText   = "text/plain; charset=utf-8"
	typeBinary = "application/octet-stream"

	cacheNever      = "no-store"
	cacheRevalidate = "no-cache"
	cacheForever    = "public, max-age=31536000, immutable"
)

// send writes a reply that has a body. It sets nosniff, so that a browser never
// renders a publisher's text as HTML.
func send(c echo.Context, status int, contentType, cache string, body []byte) error {
	if err := stateOf(c).reply(int64(len(body))); err != nil && status < http.StatusBadRequest {
		return err
	}
	// The values share one allocation, which measurably raises the throughput of resolves.
	header, values := c.Response().Header(), []string{contentType, cache, "nosniff", strconv.Itoa(len(body))}
	names := [...]string{echo.HeaderContentType, echo.HeaderCacheControl, echo.HeaderXContentTypeOptions, echo.HeaderContentLength}
	for i, name := range names {
		header[name] = values[i : i+1 : i+1]
	}
	c.Response().WriteHeader(status)
	_, err := c.Response().Write(body)
	return err
}

func sendJSON[T any](c echo.Context, status int, message T) error {
	body, err := ijson.Marshal(message)
	if err != nil {
		return err
	}
	return send(c, status, typeJSON, cacheNever, body)
}

// sendDocument sends a document as it is, with its hash as the ETag.
func sendDocument(c echo.Context, cache string, hash [sha256.Size]byte, document []byte) error {
	return sendTagged(c, typeJSON, cache, hash, document)
}

func sendTagged(c echo.Context, contentType, cache string, hash [sha256.Size]byte, body []byte) error {
	return sendVersion(c, contentType, cache, hex.EncodeToString(hash[:]), body)
}

func sendVersion(c echo.Context, contentType, cache, version string, body []byte) error {
	etag := `"` + version + `"`
	c.Response().Header()["Etag"] = []string{etag}
	if known := c.Request().Header.Get("If-None-Match"); known == "*" || strings.Contains(known, etag) {
		c.Response().Header().Set(echo.HeaderCacheControl, cache)
		return c.NoContent(http.StatusNotModified)
	}
	return send(c, http.StatusOK, contentType, cache, body)
}

// nullIfZero turns a zero cursor into JSON null, which marks the last page of a list.
func nullIfZero[T comparable](next T) *T {
	if next == *new(T) {
		return nil
	}
	return &next
}
