package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/labstack/echo/v4"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/peers"
)

// withMessage adapts a call that takes one JSON message and returns another.
func withMessage[In, Out any](call func(c echo.Context, in In) (Out, error)) echo.HandlerFunc {
	return func(c echo.Context) error {
		in, err := readMessage[In](c)
		if err != nil {
			return err
		}
		out, err := call(c, in)
		if err != nil {
			return err
		}
		return sendJSON(c, http.StatusOK, out)
	}
}

func (s *server) listPeers(c echo.Context) error {
	list, err := s.peers.Report(c.Request().Context())
	if err != nil {
		return err
	}
	return sendJSON(c, http.StatusOK, wire.Peers[client.Peer]{Peers: list})
}

func (s *server) probePeer(c echo.Context, in wire.Probe) (client.Peer, error) {
	return s.peers.Probe(c.Request().Context(), in.URL)
}

func (s *server) addPeer(c echo.Context, in client.PeerRequest) (client.Peer, error) {
	return s.peers.Add(c.Request().Context(), in)
}

func (s *server) approvePeer(c echo.Context, in wire.Approval) (client.Peer, error) {
	terms := client.PeerRequest{Fingerprint: in.Fingerprint, Allow: in.Allow, FollowRetirements: in.FollowRetirements}
	return s.peers.ApproveWith(c.Request().Context(), c.Param("id"), terms)
}

func (s *server) removePeer(c echo.Context) error {
	p, err := s.peers.Remove(c.Request().Context(), c.Param("id"))
	if err != nil {
		return err
	}
	return sendJSON(c, http.StatusOK, p)
}

func (s *server) pullManifest(c echo.Context, in wire.Pull) (wire.Proven, error) {
	if err := s.peers.Pull(c.Request().Context(), c.Param("id"), in.Entity, in.Token); err != nil {
		return wire.Proven{}, err
	}
	return s.proven(c.Request().Context(), in.Entity, quorum{})
}

// witnessed serves the newest checkpoint of another node's log that this node has followed or cosigned.
func (s *server) witnessed(c echo.Context) error {
	checkpoint, err := s.peers.Newest(c.Request().Context(), parseQuery(c).Get("origin"))
	if err != nil {
		return err
	}
	return send(c, http.StatusOK, typeText, cacheNever, checkpoint)
}

// cosigned serves the last checkpoint of another node's log that this node has cosigned.
func (s *server) cosigned(c echo.Context) error {
	checkpoint, err := s.peers.Cosigned(c.Request().Context(), c.Param("origin_hash"))
	if err != nil {
		return err
	}
	return send(c, http.StatusOK, typeText, cacheNever, checkpoint)
}

// requirePeerCertificate requires a client certificate on the routes that peers call, if
// the node has a CA for peers. The TLS handshake has already verified any certificate sent.
func (s *server) requirePeerCertificate(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		if state := c.Request().TLS; s.peerCA && (state == nil || len(state.VerifiedChains) == 0) {
			return refusal.Forbidden.Errorf("this node accepts calls from peers only with a client certificate")
		}
		return next(c)
	}
}

func (s *server) registerPeer(c echo.Context) error {
	body, err := readBody(c, maxMessage)
	if err != nil {
		return err
	}
	p, err := s.peers.Register(c.Request().Context(), body)
	if err != nil {
		return err
	}
	return sendJSON(c, http.StatusCreated, wire.Registration{PeerID: p.ID, Status: p.Status})
}

// withPeerCall adapts a node-to-node call to a handler. The messages are signed, so they
// are passed on as raw bytes.
func withPeerCall(replyType string, call func(context.Context, []byte) ([]byte, error)) echo.HandlerFunc {
	return func(c echo.Context) error {
		body, err := readBody(c, maxPeerCall)
		if err == nil {
			body, err = call(c.Request().Context(), body)
		}
		if wrong, ok := errors.AsType[peers.SizeError](err); ok {
			return send(c, http.StatusConflict, wire.TypeSize, cacheNever, fmt.Appendln(nil, wrong.Size))
		}
		if err != nil {
			return err
		}
		return send(c, http.StatusOK, replyType, cacheNever, body)
	}
}
