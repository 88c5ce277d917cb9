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
	err := s.node.Backup(c.Request().Context(), deadlineWriter{c.Response(), http.NewResponseController(c.Response())})
	if err != nil && c.Response().Committed {
		// The status has been sent already. The archive lacks its last member, so no reader will accept it as complete.
		s.logger.Warn("a backup was interrupted", "cause", err)
	}
	return err
}

// A deadlineWriter extends the write deadline before each write, so that a long
// download does not time out while the client keeps reading.
type deadlineWriter struct {
	io.Writer
	control *http.ResponseController
}

func (w deadlineWriter) Write(data []byte) (int, error) {
	_ = w.control.SetWriteDeadline(time.Now().Add(replyTimeout)) // on failure, the server's default deadline applies
	return w.Writer.Write(data)
}
