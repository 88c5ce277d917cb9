package api

import (
	"net/http"

	"github.com/labstack/echo/v4"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/storage"
)

func (s *server) createToken(c echo.Context) error {
	request, err := readMessage[wire.TokenRequest](c)
	if err != nil {
		return err
	}
	t, secret, err := s.node.CreateToken(c.Request().Context(), request.Name, node.Right(request.Right))
	if err != nil {
		return err
	}
	return sendJSON(c, http.StatusCreated, describeToken(t, secret))
}

func (s *server) listTokens(c echo.Context) error {
	tokens, err := s.node.Tokens(c.Request().Context())
	if err != nil {
		return err
	}
	var list wire.Tokens[client.Token]
	for _, t := range tokens {
		list.Tokens = append(list.Tokens, describeToken(t, ""))
	}
	return sendJSON(c, http.StatusOK, list)
}

func (s *server) revokeToken(c echo.Context) error {
	t, err := s.node.RevokeToken(c.Request().Context(), pathValue(c, wire.PathToken))
	if err != nil {
		return err
	}
	return sendJSON(c, http.StatusOK, describeToken(t, ""))
}

func describeToken(t storage.Token, secret string) client.Token {
	return client.Token{ID: t.ID, Name: t.Name, Right: t.Right, Created: t.Created, Revoked: t.Revoked, Secret: secret}
}
