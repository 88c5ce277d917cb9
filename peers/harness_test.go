package peers_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fednode/fednode/audit"
	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/testwait"
	"github.com/fednode/fednode/peers/evidence"
	"github.com/fednode/fednode/tlog/entry"
)

var k0, k1, k2 = testdoc.NewKey("key 0"), testdoc.NewKey("key 1"), testdoc.NewKey("key 2")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func decode[T any](data []byte) (value T) {
	must(0, json.Unmarshal(data, &value))
	return value
}

// A site is a real node whose URL is that of a wire, and so outlasts a restart.
type site struct {
	*testnode.Node
	*wire
	t       testing.TB
	options testnode.Options
	address atomic.Pointer[string] // where the node listens at present
}

func start(t testing.TB, options ...func(*testnode.Options)) *site {
	s := &site{t: t, options: testnode.Options{Dir: t.TempDir()}}
	s.wire = s.newWire()
	s.options.URL = s.url
	for _, set := range options {
		set(&s.options)
	}
	s.resume()
	return s
}

// impatient shortens the timeout, and with it the longest pause between tries.
func impatient(o *testnode.Options) { o.PeerTimeout = time.Second }

func (s *site) resume() {
	s.Node = testnode.StartWith(s.t, s.options)
	s.address.Store(&s.URL)
}

func (s *site) halt() {
	s.address.Store(nil)
	must(0, s.Stop())
}

func (s *site) restart() { s.halt(); s.resume() }

// backup returns a function that replaces the node by its present self.
func (s *site) backup() (restore func()) {
	dir := s.t.TempDir()
	s.halt()
	must(0, os.CopyFS(dir, os.DirFS(s.options.Dir)))
	s.resume()
	return func() { s.halt(); s.options.Dir = dir; s.resume() }
}

func (s *site) id() string { return s.Info().ID }

func (s *site) fingerprint() string {
	return edkey.Fingerprint(must(s.Manifest(s.t.Context())).Key().Public)
}

func (s *site) client(cfg client.Config) *client.Client {
	cfg.URL, cfg.Token, cfg.Now = s.URL, s.Token, s.Now
	return must(client.New(cfg))
}

func (s *site) admin() *client.Client { return s.client(client.Config{}) }

func (s *site) add(other *site, allow ...string) client.Peer {
	return must(s.admin().AddPeer(s.t.Context(), client.PeerRequest{URL: other.url, Fingerprint: other.fingerprint(), Allow: allow}))
}

// join makes two nodes peers, each allowed the same.
func join(a, b *site, allow ...string) {
	a.t.Helper()
	a.add(b, allow...)
	b.add(a, allow...)
	a.awaitStatus(b, client.PeerActive)
	b.awaitStatus(a, client.PeerActive)
}

// peer returns the record that s has of other.
func (s *site) peer(other *site) client.Peer {
	for _, p := range s.Peers.List() {
		if p.NodeID == other.id() {
			return p
		}
	}
	return client.Peer{}
}

func (s *site) awaitStatus(other *site, status string) client.Peer {
	s.t.Helper()
	testwait.Eventually(s.t, "a peer is "+status, func() bool { return s.peer(other).Status == status })
	return s.peer(other)
}

// catchUp waits until s has read all that other has logged so far.
func (s *site) catchUp(other *site) {
	s.t.Helper()
	size := other.Size()
	testwait.Eventually(s.t, "a node has caught up", func() bool { p := s.peer(other); return p.LogSize-p.Behind >= size })
}

// serves returns the hash of the manifest that s verifiably gives for entity,
// or else the code of its refusal.
func (s *site) serves(entity string) string {
	record, err := s.admin().Resolve(s.t.Context(), entity)
	if err != nil {
		return client.Code(err)
	}
	return decode[testdoc.Doc](record.Manifest.Bytes()).Hash()
}

func (s *site) awaitManifest(doc testdoc.Doc) {
	s.t.Helper()
	entity := doc.Text("entity_uri")
	testwait.Eventually(s.t, entity+" has arrived", func() bool {
		e, _ := s.Registry().View().Resolve(s.t.Context(), entity)
		return bytes.Equal(e.Document, doc.JCS())
	})
	if got := s.serves(entity); got != doc.Hash() {
		s.t.Errorf("%s resolves to %s", entity, got)
	}
}

func (s *site) entries(entryType string) (found []entry.Entry) {
	for _, leaf := range must(s.Store().Leaves(s.t.Context(), 0, s.Size())) {
		if e := must(entry.Parse(leaf)); e.Type == entryType {
			found = append(found, e)
		}
	}
	return found
}

// audit replays the node's log from outside.
func (s *site) audit(witnesses ...string) {
	s.t.Helper()
	r, err := audit.Run(s.t.Context(), audit.Config{URL: s.URL, VKey: s.Info().VKey, Witnesses: witnesses})
	if err != nil || r.Findings != nil || len(r.Cosignatures) != len(witnesses) {
		s.t.Errorf("the audit: %+v, %v", r, err)
	}
}

func (s *site) conflicts() []client.Conflict {
	page, _, err := s.admin().Conflicts(s.t.Context(), 0)
	return must(page, err)
}

// awaitConflict returns the first with this code and, if one is named, with that peer.
func (s *site) awaitConflict(code refusal.Code, with ...*site) client.Conflict {
	s.t.Helper()
	var all []client.Conflict
	hasCode := func(c client.Conflict) bool {
		return c.Code == string(code) && (with == nil || c.NodeID == with[0].id())
	}
	testwait.Eventually(s.t, "there is a conflict "+string(code), func() bool {
		all, _, _ = s.Peers.Conflicts(s.t.Context(), 0, 100)
		return slices.ContainsFunc(all, hasCode)
	})
	return all[slices.IndexFunc(all, hasCode)]
}

func verify(c client.Conflict) (shown string, err error) {
	e, err := evidence.Parse(c.Evidence)
	if err != nil {
		return "", err
	}
	finding, err := e.Verify()
	return strings.Join(finding.Shown, "; "), err
}

func (s *site) post(path string, body []byte) testnode.Reply {
	return s.Do(http.MethodPost, path, bytes.NewReader(body))
}

// A wire is a way to a site that a test can watch, cut, or lie on.
type wire struct {
	url string
	cut atomic.Bool
	// instant takes the wait out of long polls.
	instant atomic.Bool
	lies    atomic.Pointer[map[string]lie] // by the start of the path

	mu       sync.Mutex
	calls    []call
	inFlight atomic.Int32
}

// A call is a request that has reached a wire, and its reply once there is one.
type call struct {
	path           string
	request, reply []byte
}

// A lie answers in place of the site, whose reply it is given.
type lie func(w http.ResponseWriter, r *http.Request, truth []byte)

func (s *site) newWire() *wire {
	w, transport := new(wire), &http.Transport{}
	server := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		w.inFlight.Add(1)
		defer w.inFlight.Add(-1)
		body, _ := io.ReadAll(r.Body)
		w.mu.Lock()
		w.calls = append(w.calls, call{path: r.URL.Path, request: body})
		n := len(w.calls) - 1
		w.mu.Unlock()

		if w.instant.Load() {
			r.RequestURI, _, _ = strings.Cut(r.RequestURI, "&wait=")
		}
		status, header, truth, err := s.forward(transport, r, body, w.cut.Load())
		if err != nil || w.cut.Load() {
			panic(http.ErrAbortHandler)
		}
		w.mu.Lock()
		w.calls[n].reply = truth
		w.mu.Unlock()
		if lies := w.lies.Load(); lies != nil {
			for prefix, tell := range *lies {
				if strings.HasPrefix(r.URL.Path, prefix) {
					tell(out, r, truth)
					return
				}
			}
		}
		out.Header().Set("Content-Type", header.Get("Content-Type"))
		out.WriteHeader(status)
		out.Write(truth)
	}))
	s.t.Cleanup(func() {
		w.cut.Store(true)
		server.CloseClientConnections()
		server.Close()
	})
	w.url = server.URL
	return w
}

func (s *site) forward(transport http.RoundTripper, r *http.Request, body []byte, cut bool) (int, http.Header, []byte, error) {
	address := s.address.Load()
	if address == nil || cut {
		return 0, nil, nil, errors.New("no route")
	}
	resp, err := transport.RoundTrip(must(http.NewRequestWithContext(r.Context(), r.Method, *address+r.RequestURI, bytes.NewReader(body))))
	if err != nil {
		return 0, nil, nil, err
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	return resp.StatusCode, resp.Header, data, err
}

func (w *wire) tell(prefix string, l lie) {
	lies := map[string]lie{prefix: l}
	if old := w.lies.Load(); old != nil {
		maps.Copy(lies, *old)
	}
	w.lies.Store(&lies)
}

func (w *wire) beHonest() { w.lies.Store(nil) }

// seen returns the calls so far whose path starts with prefix.
func (w *wire) seen(prefix string) []call {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.calls), func(c call) bool { return !strings.HasPrefix(c.path, prefix) })
}

func saying(body []byte) lie {
	return func(w http.ResponseWriter, _ *http.Request, _ []byte) { w.Write(body) }
}

func editing[T any](edit func(*T)) lie {
	return func(w http.ResponseWriter, _ *http.Request, truth []byte) {
		message := decode[T](truth)
		edit(&message)
		w.Write(must(json.Marshal(message)))
	}
}

// quietSpell is longer than a round of cosigning and than a first few retries.
// A slow machine can only make it easier to be quiet for so long.
const quietSpell = 1500 * time.Millisecond

// awaitSilence waits for a spell in which no request reaches any of the wires.
func awaitSilence(t testing.TB, wires ...*wire) {
	t.Helper()
	count := func() (n int) {
		for _, w := range wires {
			n += len(w.seen(""))
		}
		return n
	}
	testwait.Eventually(t, "the wires are silent", func() bool {
		before := count()
		time.Sleep(quietSpell)
		return count() == before
	})
}
