package api

import (
	"net/http"
	"strconv"

	"github.com/labstack/echo/v4"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
)

func (s *server) conflicts(c echo.Context) error {
	q := parseQuery(c)
	from, limit := q.number("from", 0), q.limit()
	filter := client.ConflictFilter{Subject: q.Get("subject"), Open: q.flag("open")}
	if err := beginPage(c, q); err != nil {
		return err
	}
	page, next, err := s.peers.FindConflicts(c.Request().Context(), filter, from, limit)
	if err != nil {
		return err
	}
	return sendJSON(c, http.StatusOK, wire.Conflicts[client.Conflict]{Conflicts: page, Next: nullIfZero(next)})
}

func (s *server) dismissDispute(c echo.Context) error {
	id, err := strconv.ParseUint(c.Param("id"), 10, 64)
	if err != nil {
		return refusal.InvalidRequest.Errorf("id: is not the number of a conflict")
	}
	conflict, err := s.peers.Dismiss(c.Request().Context(), id)
	if err != nil {
		return err
	}
	return sendJSON(c, http.StatusOK, conflict)
}
