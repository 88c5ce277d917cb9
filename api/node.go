package api

import (
	"bytes"
	"errors"
	"net/http"

	"github.com/labstack/echo/v4"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/wire"
)

func (s *server) describeNode(c echo.Context) error {
	m, err := s.node.Manifest(c.Request().Context())
	if err != nil {
		return err
	}
	info := s.node.Info()
	return sendJSON(c, http.StatusOK, wire.Node{
		Version:    "1.0",
		ID:         info.ID,
		URL:        info.URL,
		Auth:       "required",
		Federation: "enabled",
		PublicKey:  syntax.FormatBase64URL(m.Key().Public),
		Endpoints:  wire.Endpoints{Manifest: wire.PathPublish, Peers: wire.PathPeers},
		Log:        wire.Log{Origin: info.Origin, VKey: info.VKey, URL: info.URL + wire.PathLog, WitnessVKey: info.WitnessVKey},
	})
}

func (s *server) nodeManifest(c echo.Context) error {
	e, err := s.registry.View().Resolve(c.Request().Context(), s.node.Info().ID)
	if errors.Is(err, refusal.NotFound) {
		return refusal.Unavailable.Errorf("the node is resetting its identity")
	}
	if err != nil {
		return err
	}
	return sendDocument(c, cacheRevalidate, e.Hash, e.Document)
}

func (s *server) rotate(c echo.Context) error {
	body, err := readBody(c, maxMessage)
	if err != nil {
		return err
	}
	var in wire.Rotation
	if len(bytes.TrimSpace(body)) > 0 {
		if err := ijson.Unmarshal(body, &in); err != nil {
			return refusal.Default(refusal.InvalidRequest, err)
		}
	}
	rotate := s.node.Rotate
	if in.Reset {
		rotate = s.node.Reset
	}
	record, err := rotate(c.Request().Context())
	if err != nil {
		return err
	}
	return sendJSON(c, http.StatusOK, wire.Proven{Manifest: record.Document, Proof: record.Proof})
}
