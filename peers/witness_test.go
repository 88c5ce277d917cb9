package peers_test

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/transparency-dev/merkle/rfc6962"
	"github.com/transparency-dev/merkle/testonly"
	"github.com/transparency-dev/tessera"
	"github.com/transparency-dev/tessera/storage/posix"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/audit"
	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/testwait"
	routes "github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/peers/evidence"
	"github.com/fednode/fednode/tlog/proof"
)

// A puppet signs any tree with the log key of a node that has been stopped.
type puppet struct {
	note.Verifier
	key    ed25519.PrivateKey
	leaves [][]byte
}

func newPuppet(s *site) puppet {
	leaves := must(s.Store().Leaves(s.t.Context(), 0, s.Size()))
	return puppet{must(note.NewVerifier(s.Info().VKey)), must(keyfile.Read(datadir.Dir(s.Dir).Key("log"))), leaves}
}

func (p puppet) Sign(text []byte) ([]byte, error) { return ed25519.Sign(p.key, text), nil }

// grown returns the puppet with n more leaves.
func (p puppet) grown(n int, label string) puppet {
	p.leaves = slices.Clip(p.leaves)
	for i := range n {
		p.leaves = append(p.leaves, fmt.Append(nil, label, i))
	}
	return p
}

func (p puppet) tree() *testonly.Tree {
	tree := testonly.New(rfc6962.DefaultHasher)
	tree.AppendData(p.leaves...)
	return tree
}

func (p puppet) checkpoint(extension string) string {
	text := fmt.Sprintf("%s\n%d\n%s\n%s", p.Name(), len(p.leaves), base64.StdEncoding.EncodeToString(p.tree().Hash()), extension)
	return string(must(note.Sign(&note.Note{Text: text}, p)))
}

func (p puppet) request(old int) string {
	body := fmt.Sprintf("old %d\n", old)
	for _, hash := range must(p.tree().ConsistencyProof(uint64(old), uint64(len(p.leaves)))) {
		body += base64.StdEncoding.EncodeToString(hash) + "\n"
	}
	return body + "\n" + p.checkpoint("")
}

// witnessed returns a witness, and its peer, which it has cosigned in full and
// which cannot call it any more.
func witnessed(t *testing.T, options ...func(*testnode.Options)) (witness, log *site) {
	t.Parallel()
	witness, log = start(t, options...), start(t)
	join(witness, log)
	log.catchUp(witness)
	testwait.Eventually(t, "the log is cosigned", func() bool { return log.peer(witness).Cosigned == log.Size() })
	witness.catchUp(log)
	witness.cut.Store(true)
	return witness, log
}

func (s *site) submit(body string) testnode.Reply { return s.post(routes.PathWitness, []byte(body)) }

func (s *site) checkCosigned(checkpoint string, r testnode.Reply) {
	s.t.Helper()
	found, err := must(proof.NewQuorum(1, s.Info().WitnessVKey)).Check(proof.Checkpoint{Note: []byte(checkpoint + string(r.Body))})
	if r.Status != http.StatusOK || err != nil || found[0].Line != string(r.Body) || time.Since(found[0].Time).Abs() > time.Hour {
		s.t.Errorf("got %d %s: %v", r.Status, r.Body, err)
	}
}

func TestTheWitnessKeepsToTheProtocol(t *testing.T) {
	w, log := witnessed(t)
	base := newPuppet(log)
	size, next := len(base.leaves), base.grown(4, "a")
	good := next.request(size)
	proofLines, checkpoint, _ := strings.Cut(strings.TrimPrefix(good, fmt.Sprintf("old %d\n", size)), "\n\n")
	stranger, otherKey := newPuppet(start(t)), next
	otherKey.key = k0.Private
	hash := base64.StdEncoding.EncodeToString(make([]byte, 32)) + "\n"

	for name, tc := range map[string]struct {
		body   string
		status int
	}{
		"nothing":                {"", 400},
		"no old line":            {"\n" + checkpoint, 400},
		"a leading zero":         {strings.Replace(good, "old ", "old 0", 1), 400},
		"CRLF":                   {strings.Replace(good, "\n", "\r\n", 1), 400},
		"a short hash":           {"old 1\nAAAA\n\n" + checkpoint, 400},
		"64 hashes":              {"old 1\n" + strings.Repeat(hash, 64) + "\n" + checkpoint, 400},
		"no checkpoint":          {"old 0\n\n", 400},
		"old past the size":      {"old 99\n\n" + checkpoint, 400},
		"an unknown origin":      {stranger.request(0), 404},
		"another key":            {otherKey.request(size), 403},
		"old zero":               {next.request(0), 409},
		"old too large":          {next.request(size + 1), 409},
		"no proof":               {fmt.Sprintf("old %d\n\n%s", size, checkpoint), 422},
		"a wrong proof":          {fmt.Sprintf("old %d\n%s%s\n\n%s", size, hash, proofLines, checkpoint), 422},
		"a proof for no growth":  {fmt.Sprintf("old %d\n%s\n%s", size, hash, base.checkpoint("")), 422},
		"a smaller tree, from 0": {puppet{base.Verifier, base.key, base.leaves[:1]}.request(0), 409},
	} {
		r := w.submit(tc.body)
		if r.Status != tc.status ||
			r.Status == 409 && (r.Header.Get("Content-Type") != "text/x.tlog.size" || string(r.Body) != fmt.Sprintln(size)) {
			t.Errorf("%s: got %d %s, want %d", name, r.Status, r.Body, tc.status)
		}
	}

	w.checkCosigned(base.checkpoint(""), w.submit(base.request(size)))
	// Unknown signatures are ignored, and extension lines are signed.
	extended := next.checkpoint("an extension\n") + "— someone.example AAAAAAAAAAAA\n"
	w.checkCosigned(extended, w.submit(strings.Replace(good, checkpoint, extended, 1)))
	log.halt()
	w.restart()
	if r := w.submit(good); r.Status != http.StatusConflict || string(r.Body) != fmt.Sprintln(size+4) {
		t.Errorf("after a restart: %d %s", r.Status, r.Body)
	}

	// A second root for the size that it has cosigned is a fork, and is provable.
	if r := w.submit(base.grown(4, "b").request(size + 4)); r.Status != http.StatusUnprocessableEntity || r.Code() != "log_forked" {
		t.Errorf("a second root: %d %s", r.Status, r.Body)
	}
	if _, err := verify(w.awaitConflict(refusal.LogForked)); err != nil || w.peer(log).Status != client.PeerForked {
		t.Errorf("the peer is %s: %v", w.peer(log).Status, err)
	}
	if r := w.submit(next.request(size + 4)); r.Status != http.StatusNotFound {
		t.Errorf("a forked peer: %d %s", r.Status, r.Body)
	}
}

func TestAMonitorGetsTheStoredCosignature(t *testing.T) {
	w, log := witnessed(t)
	base := newPuppet(log)
	next, path := base.grown(2, "a"), fmt.Sprintf("/witness/%x/checkpoint", sha256.Sum256([]byte(base.Name())))
	line := w.submit(next.request(len(base.leaves)) + "— someone.example AAAAAAAAAAAA\n")
	w.checkCosigned(next.checkpoint(""), line)
	log.halt()
	w.restart()
	if r := w.Get(path); r.Status != http.StatusOK || string(r.Body) != next.checkpoint("")+string(line.Body) {
		t.Errorf("got %d %s", r.Status, r.Body)
	}
	if r := w.Get(fmt.Sprintf("/witness/%x/checkpoint", sha256.Sum256([]byte("other.example")))); r.Status != http.StatusNotFound {
		t.Errorf("an unknown origin: %d %s", r.Status, r.Body)
	}

	// A checkpoint that an earlier version stored is served once it has been cosigned again.
	must(w.Store().SwapWitnessed(t.Context(), base.Name(), next.checkpoint("")+string(line.Body), next.checkpoint("")))
	if r := w.Get(path); r.Status != http.StatusNotFound {
		t.Errorf("with no stored cosignature: %d %s", r.Status, r.Body)
	}
	line = w.submit(next.request(len(next.leaves)))
	if r := w.Get(path); string(r.Body) != next.checkpoint("")+string(line.Body) {
		t.Errorf("cosigned again: %d %s", r.Status, r.Body)
	}
}

func TestOfRacingHistoriesTheWitnessSignsOne(t *testing.T) {
	w, log := witnessed(t)
	base := newPuppet(log)
	statuses := make([]int, 20)
	var racers sync.WaitGroup
	for i := range statuses {
		racers.Go(func() { statuses[i] = w.submit(base.grown(i+1, fmt.Sprint(i, ":")).request(len(base.leaves))).Status })
	}
	racers.Wait()
	if all := fmt.Sprint(statuses); strings.Count(all, "200") != 1 || strings.Count(all, "409") != len(statuses)-1 {
		t.Errorf("the statuses are %s", all)
	}
}

func TestAHistoryShownOnlyToTheWitnessIsFoundOut(t *testing.T) {
	for name, tc := range map[string]struct{ dropped, status int }{"cosigned": {0, 200}, "refused": {1, 422}} {
		t.Run(name, func(t *testing.T) {
			w, log := witnessed(t)
			secret := newPuppet(log)
			size := len(secret.leaves)
			secret.leaves = secret.leaves[:size-tc.dropped]
			if r := w.submit(secret.grown(2+tc.dropped, "secret").request(size)); r.Status != tc.status || w.peer(log).Status != client.PeerActive {
				t.Fatalf("got %d %s", r.Status, r.Body)
			}
			fill(log, 5)
			w.awaitStatus(log, client.PeerForked)
			if _, err := verify(w.awaitConflict(refusal.LogForked)); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestAHistoryThatStaysAheadStopsTheFollower(t *testing.T) {
	w, log := witnessed(t, impatient)
	secret := newPuppet(log)
	if r := w.submit(secret.grown(1000, "secret").request(len(secret.leaves))); r.Status != http.StatusOK {
		t.Fatalf("got %d %s", r.Status, r.Body)
	}
	conflict := w.awaitConflict(refusal.LogInconsistent)
	if e := must(evidence.Parse(conflict.Evidence)); len(e.Checkpoints) != 2 ||
		!strings.Contains(e.Checkpoints[1], fmt.Sprintln(len(secret.leaves)+1000)) {
		t.Errorf("the evidence is %s", conflict.Evidence)
	}
	read := w.peer(log).LogSize - w.peer(log).Behind
	log.Publish(testdoc.Manifest("urn:a", k0))
	testwait.Eventually(t, "the next checkpoint is refused too", func() bool { return len(w.conflicts()) > 1 })
	if p := w.peer(log); p.LogSize-p.Behind != read {
		t.Errorf("following went on: %+v", p)
	}
}

func TestADamagedProofDoesNotMarkAnHonestPeer(t *testing.T) {
	w, log := witnessed(t)
	size := log.Size()
	fill(log, 3)
	if r := w.submit(fmt.Sprintf("old %d\n\n%s", size, log.Get(routes.PathCheckpoint).Body)); r.Status != http.StatusUnprocessableEntity {
		t.Fatalf("got %d %s", r.Status, r.Body)
	}
	log.Publish(testdoc.Manifest("urn:more", k0))
	w.catchUp(log)
	if p := w.peer(log); p.Status != client.PeerActive || p.LastError != nil {
		t.Errorf("got %+v", p)
	}
}

func TestTesserasClientGetsCosignatures(t *testing.T) {
	w, log := witnessed(t)
	signer := newPuppet(log)
	log.halt()

	// Tessera carries the stopped node's log on by itself, and publishes only what is cosigned.
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	witness := must(tessera.NewWitness(w.Info().WitnessVKey, must(url.Parse(w.URL+"/witness"))))
	appender, shutdown, reader, err := tessera.NewAppender(ctx, must(posix.New(ctx, posix.Config{Path: datadir.Dir(log.Dir).Log()})),
		tessera.NewAppendOptions().WithCheckpointSigner(signer).WithCheckpointInterval(100*time.Millisecond).WithCheckpointRepublishInterval(0).
			WithBatching(1, time.Millisecond).WithWitnesses(tessera.NewWitnessGroup(1, witness), nil))
	must(0, err)
	awaiter := tessera.NewPublicationAwaiter(ctx, reader.ReadCheckpoint, 10*time.Millisecond)
	for i := range 3 {
		_, checkpoint, err := awaiter.Await(ctx, appender.Add(ctx, tessera.NewEntry(fmt.Append(nil, "entry ", i))))
		if err != nil || !witness.Satisfied(checkpoint) {
			t.Fatalf("got %s, %v", checkpoint, err)
		}
	}
	must(0, shutdown(ctx))
	if got := w.peer(log); got.LogSize != uint64(len(signer.leaves)+3) || got.Behind != 3 {
		t.Errorf("the witness has %+v", got)
	}
}

func TestAReaderCanDemandCosignatures(t *testing.T) {
	t.Parallel()
	a, b, c, ctx := start(t), start(t), start(t), t.Context()
	join(a, b)
	join(a, c)
	both := []string{b.Info().WitnessVKey, c.Info().WitnessVKey}
	first := testdoc.Version("urn:a", k0, 0)
	a.Publish(first, testdoc.Manifest("urn:steady", k0))
	testwait.Eventually(t, "both have cosigned", func() bool {
		return a.Get(routes.PathProof+"urn:steady?witnessed=2").Status == http.StatusOK
	})

	// One witness falls silent. Writes do not notice, and what it signed stays signed.
	c.tell(routes.PathWitness, stalling)
	a.Publish(testdoc.Version("urn:a", k0, 1))
	testwait.Eventually(t, "the other has cosigned", func() bool { return a.peer(b).Cosigned == a.Size() })
	a.restart()
	reader := a.client(client.Config{Witnesses: both})
	if r, err := reader.Resolve(ctx, "urn:steady"); err != nil || len(r.Cosignatures) != 2 || r.Inclusion.Checkpoint.Size >= a.Size() {
		t.Errorf("under an older checkpoint: %+v, %v", r, err)
	}
	// The manifest that both have seen is not the current one, and is not served.
	if _, err := reader.Resolve(ctx, "urn:a"); !errors.Is(err, client.ErrNotWitnessedYet) {
		t.Errorf("a new manifest: %v", err)
	}
	if r, err := a.client(client.Config{Witnesses: both, Quorum: 1}).Resolve(ctx, "urn:a"); err != nil || r.Cosignatures[0].VKey != both[0] {
		t.Errorf("one of two: %+v, %v", r, err)
	}
	for query, want := range map[string]string{
		"witnessed=0": "", "witnessed=1": "", "witnessed=2": "not_witnessed_yet", "witnessed=99999999999": "not_witnessed_yet",
		"witnessed=1&witness=" + url.QueryEscape(both[1]): "not_witnessed_yet", "witnessed=x": "invalid_request", "witness=x": "invalid_request",
	} {
		if r := a.Get(routes.PathProof + "urn:a?" + query); r.Code() != want || want == "not_witnessed_yet" && r.Status != http.StatusConflict {
			t.Errorf("%s: got %d %s", query, r.Status, r.Body)
		}
	}

	// If a node ignores the request for cosignatures, the client refuses its answer.
	a.tell(routes.PathLogProof, saying(a.Get(fmt.Sprint(routes.PathLogProof, a.Size()-2, "?witnessed=1")).Body))
	strict := must(client.New(client.Config{URL: a.url, Witnesses: both, Now: a.Now}))
	if _, err := strict.Resolve(ctx, "urn:a"); !errors.Is(err, proof.ErrNotCosigned) {
		t.Errorf("too few cosignatures: %v", err)
	}
}

func TestAReaderCanDemandGroupsOfWitnesses(t *testing.T) {
	t.Parallel()
	a, x, y, z, ctx := start(t), start(t), start(t), start(t), t.Context()
	file := "log " + a.Info().VKey + "\n"
	for name, witness := range map[string]*site{"x": x, "y": y, "z": z} {
		join(a, witness)
		file += "witness " + name + " " + witness.Info().WitnessVKey + "\n"
	}
	policy := must(proof.ParsePolicy([]byte(file + "group xy any x y\ngroup both all xy z\nquorum both\n")))
	a.Publish(testdoc.Manifest("urn:old", k0))
	testwait.Eventually(t, "all have cosigned", func() bool { return a.Get(routes.PathProof+"urn:old?witnessed=3").Status == http.StatusOK })

	// The newest checkpoint has two cosignatures, but both are from one group.
	z.tell(routes.PathWitness, stalling)
	a.Publish(testdoc.Manifest("urn:new", k0))
	testwait.Eventually(t, "two have cosigned", func() bool { return a.Get(routes.PathProof+"urn:new?witnessed=2").Status == http.StatusOK })
	reader := must(client.New(client.Config{URL: a.url, WitnessPolicy: policy, MaxAge: time.Hour}))
	cosigned, err := reader.Cosigned(ctx, 0)
	if err != nil || cosigned.Checkpoint.Size >= a.Size() ||
		!slices.ContainsFunc(cosigned.Cosignatures, func(c proof.Cosignature) bool { return c.VKey == z.Info().WitnessVKey }) {
		t.Errorf("got %+v, %v", cosigned, err)
	}
	if r, err := audit.Run(ctx, audit.Config{URL: a.url, WitnessPolicy: policy}); err != nil || r.Witnessed.Size != cosigned.Checkpoint.Size {
		t.Errorf("the audit: %+v, %v", r, err)
	}
}

func TestAFalseCosignatureIsNotKept(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	join(a, b)
	testwait.Eventually(t, "it has cosigned", func() bool { return a.peer(b).Cosigned > 0 })
	b.tell(routes.PathWitness, saying(lastAnswered(b.wire, routes.PathWitness).reply))
	a.Publish(testdoc.Manifest("urn:a", k0))
	testwait.Eventually(t, "the lie shows", func() bool { e := a.peer(b).WitnessError; return e != nil && e.Code == "bad_reply" })
	if r := a.Get(routes.PathProof + "urn:a?witnessed=1"); r.Code() != "not_witnessed_yet" {
		t.Errorf("got %s", r.Body)
	}
	b.beHonest()
	testwait.Eventually(t, "it has cosigned again", func() bool { p := a.peer(b); return p.Cosigned == a.Size() && p.WitnessError == nil })
}
