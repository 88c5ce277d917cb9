package mcp

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync"

	"github.com/fednode/fednode/gate"
)

// A Stream is one side of MCP's stdio transport, which carries one message per
// line.
type Stream struct {
	From io.Reader
	To   io.WriteCloser
}

// Relay forwards messages between a client and a server until the server's
// output ends. When the client's output ends, Relay closes the server's input.
func (p *Proxy) Relay(ctx context.Context, client, server Stream) error {
	var writing sync.Mutex
	answer := func(line []byte) error {
		writing.Lock()
		defer writing.Unlock()
		_, err := client.To.Write(line)
		return err
	}
	failed := make(chan error, 1)
	go func() {
		failed <- p.forward(ctx, client.From, server.To, answer)
		server.To.Close()
	}()
	for lines := bufio.NewReader(server.From); ; {
		line, err := lines.ReadBytes('\n')
		if err == nil {
			err = answer(line)
		}
		switch {
		case err == nil:
		case !errors.Is(err, io.EOF):
			return err
		case len(failed) > 0:
			return <-failed
		default:
			return nil
		}
	}
}

func (p *Proxy) forward(ctx context.Context, client io.Reader, server io.Writer, answer func([]byte) error) (err error) {
	lines := bufio.NewScanner(client)
	lines.Buffer(nil, maxMessage)
	for err == nil && lines.Scan() {
		if len(bytes.TrimSpace(lines.Bytes())) == 0 {
			continue
		}
		if pass, reply := p.filter(ctx, lines.Bytes(), nil); pass != nil {
			_, err = server.Write(append(pass, '\n'))
		} else if reply != nil {
			err = answer(append(reply, '\n'))
		}
	}
	return errors.Join(err, lines.Err())
}

// Handler returns a reverse proxy that guards the MCP Streamable HTTP server at
// upstream. Requests for any path go to that one URL. If transport is nil,
// [http.DefaultTransport] is used.
//
// It accepts any Host header. On a loopback address, use [Proxy.LoopbackHandler], which
// also guards against DNS rebinding.
func (p *Proxy) Handler(upstream *url.URL, transport http.RoundTripper) http.Handler {
	proxy := &httputil.ReverseProxy{Transport: transport, FlushInterval: -1, Rewrite: func(r *httputil.ProxyRequest) {
		r.Out.URL, r.Out.Host = new(*upstream), ""
		// An upgraded connection would carry calls past the gate.
		for _, name := range []string{"Connection", "Upgrade", "Content-Encoding"} {
			r.Out.Header.Del(name)
		}
		if gate.RequestIn(r.In.Header) != nil {
			r.Out.Header.Del("Authorization")
		}
	}}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var pass, answer []byte
		if r.Method == http.MethodPost {
			body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxMessage))
			if err != nil {
				http.Error(w, "the body is too large, or did not arrive whole", http.StatusRequestEntityTooLarge)
				return
			}
			if pass, answer = p.filter(r.Context(), body, gate.RequestIn(r.Header)); pass == nil {
				answerHTTP(w, answer)
				return
			}
		}
		r = r.Clone(r.Context())
		r.Body, r.ContentLength, r.TransferEncoding = io.NopCloser(bytes.NewReader(pass)), int64(len(pass)), nil
		if pass != nil {
			r.Header.Set("Content-Type", "application/json") // another charset could change what the bytes mean
		}
		proxy.ServeHTTP(w, r)
	})
}

func answerHTTP(w http.ResponseWriter, answer []byte) {
	if answer == nil {
		w.WriteHeader(http.StatusAccepted)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Write(answer)
}
