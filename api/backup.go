package api

import (
	"io"
	"net/http"
	"time"

	"github.com/labstack/echo/v4"
)

func (s *server) backup(c echo.Context) error {
	header := c.Response().Header()
	header.Set(echo.HeaderContentType, "application/x-tar")
	header.Set(echo.HeaderCacheControl, cacheNever)
	err := s.node.Backup(c.Request().Context(), steadyWriter{c.Response(), http.NewResponseController(c.Response())})
	if err != nil && c.Response().Committed {
		// The archive then lacks its last member, and no reader takes it for whole.
		s.logger.Warn("a backup was cut short", "cause", err)
	}
	return err
}

// A steadyWriter has no deadline for as long as its reader keeps reading.
type steadyWriter struct {
	io.Writer
	control *http.ResponseController
}

func (w steadyWriter) Write(data []byte) (int, error) {
	_ = w.control.SetWriteDeadline(time.Now().Add(replyTimeout)) // or the server's own holds
	return w.Writer.Write(data)
}
