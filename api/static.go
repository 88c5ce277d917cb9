package api

import (
	"cmp"
	"crypto/sha256"
	_ "embed"

	"github.com/labstack/echo/v4"

	"github.com/fednode/fednode/api/web"
	"github.com/fednode/fednode/internal/wire"
)

//go:embed openapi.yaml
var openAPI []byte

func describeAPI(c echo.Context) error {
	return sendTagged(c, "application/yaml", cacheRevalidate, sha256.Sum256(openAPI), openAPI)
}

func explorer(c echo.Context) error {
	// index.html is served only at the root, because its links are relative.
	name := c.Param("*")
	content, contentType, ok := web.File(cmp.Or(name, "index.html"))
	if !ok || c.Path() != wire.PathHome && (name == "" || name == "index.html") {
		return echo.ErrNotFound
	}
	header := c.Response().Header()
	header.Set(echo.HeaderContentSecurityPolicy, web.Policy)
	header.Set(echo.HeaderReferrerPolicy, "no-referrer")
	return sendTagged(c, contentType, cacheRevalidate, sha256.Sum256(content), content)
}
