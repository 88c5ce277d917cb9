package api

import (
	"net/http"

	"github.com/labstack/echo/v4"
)

var (
	anyOrigin      = []string{"*"}
	exposedHeaders = []string{"ETag, Retry-After, X-Request-Id"}
)

// crossOrigin lets any page read a public route, its refusals too. No page may
// send it a token.
func crossOrigin(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		header := c.Response().Header()
		// A cache may give the reply to a page, whoever has asked for it.
		if header[echo.HeaderAccessControlAllowOrigin] = anyOrigin; c.Request().Header[echo.HeaderOrigin] != nil {
			header[echo.HeaderAccessControlExposeHeaders] = exposedHeaders
		}
		return next(c)
	}
}

func preflight(c echo.Context) error {
	header := c.Response().Header()
	header.Set(echo.HeaderAccessControlAllowMethods, "GET, HEAD")
	header.Set(echo.HeaderAccessControlAllowHeaders, "If-None-Match, Cache-Control")
	header.Set(echo.HeaderAccessControlMaxAge, "86400")
	return c.NoContent(http.StatusNoContent)
}
