package api_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fednode/fednode/api"
	"github.com/fednode/fednode/audit"
	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/client/umclient"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/testwait"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/receipt"
	"github.com/fednode/fednode/manifest/universal/session"
	"github.com/fednode/fednode/manifest/universal/status"
	"github.com/fednode/fednode/tlog/proof"
)

const manifestID = "urn:uuid:0b6f1c52/a%2Fb"

// visit returns a Universal Manifest that signer has signed, by default as its did:key.
func visit(signer testdoc.Key, keyRef string) []byte {
	d := must(universal.ParseDraft(testdoc.Doc{"@id": manifestID}.JCS()))
	return must(d.Sign(universal.Terms{Signer: universal.Signer{Key: signer.Private, Ref: keyRef}, Now: testdoc.Now}))
}

func visitor(n *testnode.Node) *session.Party {
	return &session.Party{Self: receipt.EvaluatorOf(key.Private), Evaluator: universal.Evaluator{Now: n.Now}}
}

func statement(signer testdoc.Key, state status.State, after time.Duration) *status.Statement {
	return must(status.Sign(manifestID, signer.Private, state, testdoc.Now.Add(after)))
}

type signedReceipt struct {
	universal.Receipt
	Type            []string `json:"@type"`
	ClockOverridden bool
	bytes           []byte
}

func readReceipt(signed []byte) signedReceipt {
	r := signedReceipt{bytes: signed}
	must(0, json.Unmarshal(signed, &r))
	return r
}

func evaluate(t *testing.T, c *umclient.Client, e umclient.Evaluation) signedReceipt {
	t.Helper()
	signed, _, err := c.Evaluate(t.Context(), e)
	if err != nil {
		t.Fatal(err)
	}
	return readReceipt(signed)
}

func withRight(t *testing.T, n *testnode.Node, right string) *umclient.Client {
	token := must(admin(n).CreateToken(t.Context(), right, right)).Secret
	return must(umclient.New(client.Config{URL: n.URL, Token: token, Now: n.Now}))
}

func wantCode(t *testing.T, err error, code string) {
	t.Helper()
	if client.Code(err) != code || (err == nil) != (code == "") {
		t.Errorf("got %v, want %q", err, code)
	}
}

func passesAudit(t *testing.T, n *testnode.Node) audit.Report {
	t.Helper()
	r := must(audit.Run(t.Context(), audit.Config{URL: n.URL, VKey: n.Info().VKey}))
	if r.Findings != nil || r.Unknown != 0 {
		t.Errorf("the audit: %+v", r)
	}
	return r
}

func TestAKeyChangeAtAPeerChangesAnEvaluation(t *testing.T) {
	t.Parallel()
	home, venue, next := testnode.Start(t), testnode.Start(t), testdoc.NewKey("next")
	join(t, home, venue, acme)
	c := withRight(t, venue, "evaluate")
	await := func(signer testdoc.Key, keyRef string, signed universal.Status, reason universal.Reason) {
		t.Helper()
		testwait.Eventually(t, "the evaluation has changed", func() bool {
			r := evaluate(t, c, umclient.Evaluation{Manifest: visit(signer, keyRef)})
			return r.SignerAuthorization == signed && r.Reason == reason
		})
	}
	home.Publish(testdoc.Manifest(acme, key))
	testwait.Eventually(t, "the peer has the manifest", func() bool {
		return venue.Get("/v1/federation/manifest/"+url.PathEscape(acme)).Status == http.StatusOK
	})
	await(key, acme+"#"+key.ID, universal.Verified, "")
	home.Publish(testdoc.Manifest(acme, next, testdoc.Link(key, next, 0)))
	await(key, acme+"#"+key.ID, "", "um:reason:signature:key-revoked")
	await(next, acme+"#"+next.ID, universal.Verified, "")
	home.Revoke(testdoc.Revocation(acme, next, next))
	await(next, acme+"#"+next.ID, "", "um:reason:signature:key-revoked")
	must(admin(venue).Retire(t.Context(), must(admin(venue).LastManifest(t.Context(), acme)).Manifest, "lost"))
	await(next, acme+"#"+next.ID, "", "um:reason:signature:key-revoked")
}

func TestOnlyAnAdminSetsTheClock(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t)
	later := umclient.Evaluation{Manifest: visit(key, ""), Context: universal.Context{Now: testdoc.Now.Add(2 * testdoc.Day)}}
	for _, right := range []string{"evaluate", "publish"} {
		c := withRight(t, n, right)
		_, _, err := c.Evaluate(t.Context(), later)
		wantCode(t, err, "forbidden")
		if r := evaluate(t, c, umclient.Evaluation{Manifest: later.Manifest}); r.Outcome != universal.Accepted || r.ClockOverridden {
			t.Errorf("%s: got %s", right, r.bytes)
		}
	}
	if r := evaluate(t, admin(n), later); r.FreshnessCheck != universal.Expired || !r.ClockOverridden {
		t.Errorf("got %s", r.bytes)
	}
	if r := evaluate(t, admin(n), umclient.Evaluation{Manifest: []byte("{")}); r.Reason != "um:reason:structure:malformed" {
		t.Errorf("got %s", r.bytes)
	}
	_, err := withRight(t, n, "evaluate").SetStatus(t.Context(), statement(key, status.Active, 0))
	wantCode(t, err, "forbidden")
	post := func(body string, header ...string) testnode.Reply {
		return n.Do(http.MethodPost, "/v1/um/evaluate", strings.NewReader(body), header...)
	}
	wantProblem(t, post(`{"manifest":{}}`), http.StatusUnauthorized, "unauthenticated", "")
	wantProblem(t, post(`{"manifest":{},"context":{"nwo":1}}`, "Authorization", "Bearer "+n.Token),
		http.StatusBadRequest, "invalid_request", `"nwo"`)
	body := `{"manifest": ` + string(later.Manifest) + `}`
	if r := post(body, "Authorization", "Bearer "+n.Token); readReceipt(r.Body).Outcome != universal.Accepted {
		t.Errorf("a manifest as an object: %s", r.Body)
	}
}

func TestAChainOfReceiptsGrowsWithoutForking(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	n := testnode.StartIn(t, dir)
	e := umclient.Evaluation{Manifest: visit(key, ""), Anchor: true}
	first := evaluate(t, admin(n), e).bytes
	e.Previous, e.Anchor = first, false

	var mu sync.Mutex
	var seconds [][]byte
	var racing sync.WaitGroup
	for range 8 {
		racing.Go(func() {
			signed, _, err := admin(n).Evaluate(t.Context(), e)
			mu.Lock()
			defer mu.Unlock()
			if err == nil {
				seconds = append(seconds, signed)
			} else {
				wantCode(t, err, "chain_closed")
			}
		})
	}
	racing.Wait()
	if len(seconds) != 1 {
		t.Fatalf("%d receipts follow the first", len(seconds))
	}

	must(0, n.Stop())
	n = testnode.StartIn(t, dir)
	_, _, err := admin(n).Evaluate(t.Context(), e)
	wantCode(t, err, "chain_closed")
	e.Previous, e.Anchor = seconds[0], true
	third := evaluate(t, admin(n), e).bytes
	verifier := receipt.Verifier{
		Evaluator:   must(admin(n).DID(t.Context())),
		CheckAnchor: umclient.CheckAnchor(must(proof.NewVerifier(n.Info().VKey))),
	}
	if links, err := verifier.Verify(t.Context(), first, seconds[0], third); err != nil || links[2].Anchor == nil ||
		passesAudit(t, n).Anchors != 2 {
		t.Errorf("got %+v, %v", links, err)
	}

	other := testnode.Start(t)
	verifier.CheckAnchor = umclient.CheckAnchor(must(proof.NewVerifier(other.Info().VKey)))
	if _, err := verifier.Verify(t.Context(), first); !errors.Is(err, receipt.ErrBroken) ||
		!strings.Contains(err.Error(), "transparencyAnchor") {
		t.Errorf("under another log's key: %v", err)
	}
	e.Previous = third
	_, _, err = admin(other).Evaluate(t.Context(), e)
	wantCode(t, err, "chain_broken")
	n.Advance(receipt.Validity + time.Second)
	_, _, err = admin(n).Evaluate(t.Context(), e)
	wantCode(t, err, "chain_closed")
}

func TestNothingOfAManifestIsKept(t *testing.T) {
	t.Parallel()
	output := new(lines)
	logger := slog.New(slog.NewTextHandler(output, &slog.HandlerOptions{Level: slog.LevelDebug}))
	n := testnode.StartWith(t, testnode.Options{Limits: api.Config{Logger: logger}})
	holder, ctx, c := testdoc.NewKey("private"), t.Context(), admin(n)
	party := visitor(n)
	party.Self = receipt.EvaluatorOf(holder.Private)
	party.Draft = must(must(universal.ParseDraft(testdoc.Doc{
		"@id":    manifestID,
		"claims": []testdoc.Doc{{"@id": "urn:secret:claim", "@type": "membership.secret", "issuer": "did:example:secret", "level": "secret"}},
	}.JCS())).WithFacet("secret", []byte(`{"secret":"secret"}`)))
	shown := must(party.Draft.Sign(universal.Terms{Signer: universal.Signer{Key: holder.Private}, Now: n.Now()}))

	must(c.SetStatus(ctx, statement(holder, status.Active, 0)))
	must(c.ManifestStatus(ctx, manifestID, holder.Public()))
	signed := evaluate(t, c, umclient.Evaluation{Manifest: shown, Anchor: true, Context: universal.Context{IntendedPurpose: "secret"}})
	evaluate(t, c, umclient.Evaluation{Manifest: shown[:len(shown)/2], Anchor: true, Previous: signed.bytes})
	n.Do(http.MethodPost, "/v1/um/sessions", bytes.NewReader(shown[1:]))
	must(c.Exchange(ctx, party))
	must(c.SetStatus(ctx, statement(holder, status.Revoked, 0)))
	if signed.RevocationStatus != universal.Active || !bytes.Contains(signed.bytes, []byte("secret")) || passesAudit(t, n).Statuses != 2 {
		t.Fatalf("the test has not done its work: %s", signed.bytes)
	}

	kept := map[string][]byte{"the events": n.Get("/v1/log/events").Body, "the metrics": n.Get("/metrics").Body}
	must(0, n.Stop())
	kept["the output"] = output.Bytes()
	must(0, fs.WalkDir(os.DirFS(n.Dir), ".", func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			kept[path], err = os.ReadFile(n.Dir + "/" + path)
		}
		return err
	}))
	for where, data := range kept {
		for _, text := range []string{
			"secret", party.Self.ID[8:], holder.Text(), string(holder.Public()),
			base64.StdEncoding.EncodeToString(holder.Public()), manifestID[:17],
		} {
			if bytes.Contains(data, []byte(text)) {
				t.Errorf("%q is in %s", text, where)
			}
		}
	}
	if !bytes.Contains(kept["the output"], []byte("/v1/um/evaluate")) || len(kept["ledger.db"]) == 0 || len(kept["journal.db"]) == 0 {
		t.Error("the search has missed the output or the stores")
	}
}

func TestRacingSuspensionsWithoutATokenLogOne(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t)
	must(admin(n).SetStatus(t.Context(), statement(key, status.Active, 0)))
	before := n.Events()
	var racing sync.WaitGroup
	for i := range 50 {
		racing.Go(func() {
			n.Do(http.MethodPost, "/v1/um/status", bytes.NewReader(statement(key, status.Suspended, time.Duration(i)*time.Second).Bytes()))
		})
	}
	racing.Wait()
	if n.Events() != before+1 {
		t.Errorf("%d were logged", n.Events()-before)
	}
}

func TestStatusFollowsItsHolder(t *testing.T) {
	t.Parallel()
	n, thief, ctx := testnode.Start(t), testdoc.NewKey("thief"), t.Context()
	c, stranger := admin(n), must(umclient.New(client.Config{URL: n.URL, Now: n.Now}))
	path := "/v1/um/status/" + url.PathEscape(manifestID)
	set := func(c *umclient.Client, s *status.Statement, code string, want universal.Status) {
		t.Helper()
		_, err := c.SetStatus(ctx, s)
		wantCode(t, err, code)
		// The manifest has no statusRef, as if a presenter had stripped it.
		r := evaluate(t, admin(n), umclient.Evaluation{Manifest: visit(key, "")})
		if r.RevocationStatus != want || (r.Outcome == universal.Rejected) != (want == universal.Revoked) {
			t.Errorf("after %s: %s", s.Bytes(), r.bytes)
		}
	}
	wantProblem(t, n.Get(path), http.StatusNotFound, "not_found", "")
	set(stranger, statement(key, status.Active, 0), "unauthenticated", universal.Unchecked)
	set(c, statement(key, status.Active, 0), "", universal.Active)
	size := n.Size()
	set(c, statement(key, status.Active, 0), "", universal.Active)
	if n.Size() != size {
		t.Error("a repeat was logged")
	}

	// Another holder's statement about this id applies only to that holder's manifests.
	set(c, statement(thief, status.Revoked, time.Second), "", universal.Active)
	r := n.Get(path)
	got := decode[map[string]any](t, r)
	if got["manifestId"] != manifestID || got["status"] != "active" || got["updatedAt"] != testdoc.At(0) ||
		got["nextCheck"] != "PT1M" || r.Header.Get("ETag") != `"`+got["cursor"].(string)+`"` {
		t.Errorf("got %s with %v", r.Body, r.Header)
	}
	unchanged := func(tag string) bool {
		return n.Do(http.MethodGet, path, nil, "If-None-Match", tag).Status == http.StatusNotModified
	}
	if !unchanged(r.Header.Get("ETag")) || !unchanged(got["cursor"].(string)) || unchanged(`"1"`) {
		t.Error("the cursor is not an ETag")
	}

	set(stranger, statement(key, status.Suspended, time.Second), "", universal.Suspended)
	if unchanged(r.Header.Get("ETag")) {
		t.Error("the cursor has not moved")
	}
	set(stranger, statement(key, status.Suspended, 2*time.Second), "unauthenticated", universal.Suspended)
	set(stranger, statement(key, status.Active, 2*time.Second), "unauthenticated", universal.Suspended)
	set(c, statement(key, status.Active, 0), "stale_status", universal.Suspended)
	set(c, statement(key, status.Active, time.Hour), "not_yet_valid", universal.Suspended)
	set(c, statement(key, status.Active, 2*time.Second), "", universal.Active)
	set(stranger, statement(key, status.Revoked, -time.Hour), "", universal.Revoked)
	set(c, statement(key, status.Active, 3*time.Second), "status_final", universal.Revoked)
	set(c, statement(key, status.Revoked, time.Hour), "", universal.Revoked)

	forged := decode[testdoc.Doc](t, testnode.Reply{Status: http.StatusOK, Body: statement(thief, status.Suspended, 0).Bytes()})
	for code, doc := range map[string]testdoc.Doc{
		"signature_invalid": forged.With("status", "active"),
		"invalid_status":    forged.With("reason", "text"),
	} {
		wantProblem(t, n.Do(http.MethodPost, "/v1/um/status", bytes.NewReader(doc.JCS()), "Authorization", "Bearer "+n.Token),
			http.StatusUnprocessableEntity, code, "")
	}

	must(0, n.Stop())
	n = testnode.StartIn(t, n.Dir)
	if s, _, err := n.Registry().View().Statement(context.Background(), sha256.Sum256([]byte(manifestID)), nil); err != nil ||
		!s.IsAbout(manifestID, key.Public()) || s.State() != status.Revoked {
		t.Errorf("after a restart: %v, %v", s, err)
	}
	if got := passesAudit(t, n).Statuses; got != 5 {
		t.Errorf("the log has %d statements", got)
	}
}
