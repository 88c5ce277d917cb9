package api

import (
	"context"
	"net/http"

	"github.com/labstack/echo/v4"

	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/tlog/entry"
)

// logDocument answers a request whose body is a signed statement for the log.
func logDocument[T any](
	s *server, c echo.Context, limit int64, parse func([]byte) (T, error), log func(context.Context, T) (registry.Record, error),
) error {
	body, err := readBody(c, limit)
	if err != nil {
		return err
	}
	statement, err := parse(body)
	if err != nil {
		return err
	}
	record, err := log(c.Request().Context(), statement)
	if err != nil {
		return err
	}
	reply, err := s.logged(c, record)
	if err != nil {
		return err
	}
	return sendJSON(c, http.StatusOK, reply)
}

func (s *server) logged(c echo.Context, record registry.Record) (wire.Logged, error) {
	leaf, err := entry.Parse(record.Leaf)
	return wire.Logged{Document: record.Document, LogEntry: s.logEntry(c, record, leaf), Proof: record.Proof}, err
}
