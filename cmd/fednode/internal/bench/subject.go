package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/fednode/fednode/cmd/fednode/internal/child"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/proof"
)

const (
	readers = 32
	// One reply in checkEvery has its proof verified.
	checkEvery = 1000
)

// A subject is a node that is being measured.
type subject struct {
	*child.Server
	cfg        Config
	dir, token string
	// addresses are those of its processes.
	addresses []string
	// published is how many authorities the node has, and took is how many seconds publishing them
	// took.
	published int
	took      float64
}

func (s *subject) start(ctx context.Context) error {
	server, err := child.StartNode(ctx, s.cfg.Program, s.dir)
	s.addresses = nil
	if err == nil {
		s.add(server)
	}
	return err
}

func (s *subject) add(process *child.Server) {
	token, _ := os.ReadFile(datadir.Dir(s.dir).AdminToken()) // if this fails, the first write reports the missing token
	s.Server, s.addresses, s.token = process, append(s.addresses, process.Address()), strings.TrimSpace(string(token))
}

func (s *subject) stop() error {
	if s.Server == nil {
		return nil
	}
	return s.Stop()
}

// publish publishes count more authorities, and returns how many the node accepted per second.
func (s *subject) publish(ctx context.Context, count int) (float64, error) {
	docs := documents(s.published, s.published+count)
	verifier, err := proof.NewVerifier(s.VKey)
	if err != nil {
		return 0, err
	}
	var next atomic.Int64
	rate, err := drive(ctx, s.addresses, min(s.cfg.Connections, count), func(c *conn) (bool, error) {
		i := int(next.Add(1)) - 1
		if i >= count {
			return false, nil
		}
		reply, err := c.put(wire.PathPublish, s.token, docs[i])
		if err == nil && i%checkEvery == 0 {
			err = checkProof(verifier, docs[i], reply)
		}
		return true, err
	})
	if err != nil {
		return 0, err
	}
	s.published, s.took = s.published+count, s.took+float64(count)/rate
	return rate, nil
}

func checkProof(verifier *proof.Verifier, doc, body []byte) error {
	var reply wire.Published
	m, err := manifest.Parse(doc)
	if err = errors.Join(err, ijson.Unmarshal(body, &reply)); err == nil {
		_, err = verifier.Manifest([]byte(reply.Proof), m)
	}
	return err
}

// path appends to b a route and a random published entity.
func (s *subject) path(b []byte, route string) []byte {
	b = appendHost(append(append(b, route...), "https:%2F%2F"...), rand.IntN(s.published))
	return append(b, []string{"", "%2Fa", "%2Fb"}[rand.IntN(3)]...)
}

// reading returns a function that requests random entities for one round, and returns the requests
// per second.
func (s *subject) reading(ctx context.Context, addresses []string, route string) func() (float64, error) {
	return func() (float64, error) {
		var over atomic.Bool
		defer time.AfterFunc(s.cfg.Round, func() { over.Store(true) }).Stop()
		return drive(ctx, addresses, readers, func(c *conn) (bool, error) {
			if over.Load() && c.request != nil {
				return false, nil
			}
			var room [128]byte
			_, err := c.get(s.path(room[:0], route))
			return true, err
		})
	}
}

func (s *subject) fetch(ctx context.Context, path []byte) (body []byte, err error) {
	_, err = drive(ctx, s.addresses, 1, func(c *conn) (_ bool, err error) {
		if body, err = c.get(path); err != nil {
			err = fmt.Errorf("%s: %w", path, err)
		}
		return false, err
	})
	return body, err
}
