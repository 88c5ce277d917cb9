package tlog

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	cosignature "github.com/transparency-dev/formats/note"
	"github.com/transparency-dev/tessera"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/tlog/proof"
)

const (
	pathAddCheckpoint = "/add-checkpoint"

	// maxWitnessReply fits a few signature lines of the largest kind.
	maxWitnessReply = 64 << 10

	// witnessTimeout limits a round of cosigning, so that it ends before the log counts as
	// stalled.
	witnessTimeout = (stallSeconds - 1) * time.Second

	// recosignInterval is the age at which a checkpoint is sent to the witnesses again, for
	// clients that require fresh cosignatures.
	recosignInterval = time.Minute
)

// A Policy names outside witnesses. A log that has one publishes no
// checkpoint until their quorum has cosigned it.
type Policy struct {
	group       tessera.WitnessGroup
	vkeys, urls []string
	client      *http.Client
}

// ParsePolicy reads a C2SP tlog-policy file. Requests to its witnesses use transport. A witness
// with no URL is not asked, so the others must be able to meet the quorum.
func ParsePolicy(data []byte, transport http.RoundTripper) (*Policy, error) {
	policy, err := proof.ParsePolicy(data)
	if err != nil {
		return nil, err
	}
	p := &Policy{group: tessera.NewWitnessGroup(0), client: fetch.Client(transport, maxWitnessReply)}
	if policy.Quorum() == nil {
		return p, nil
	}
	asked := tesseraQuorum{policy.Quorum(), map[string]note.Verifier{}}
	for _, w := range policy.Witnesses() {
		if w.URL == "" {
			continue
		}
		if err := p.addWitness(w, asked); err != nil {
			return nil, fmt.Errorf("the witness %.200q: %w", syntax.KeyName(w.VKey), err)
		}
	}
	if !policy.Quorum().IsMetBy(p.vkeys) {
		return nil, errors.New("the witnesses that have a URL cannot meet the quorum, and a node can ask no others; add their URLs")
	}
	p.group = tessera.NewWitnessGroup(1, asked)
	return p, nil
}

func (p *Policy) addWitness(w proof.PolicyWitness, asked tesseraQuorum) error {
	url, err := syntax.NodeURL(w.URL)
	if err != nil {
		return fmt.Errorf("%.200q is not an http or https URL", w.URL)
	}
	if slices.Contains(p.urls, url) {
		return errors.New("another witness has this URL, and only one would be asked")
	}
	p.vkeys, p.urls = append(p.vkeys, w.VKey), append(p.urls, url)
	if w.InQuorum {
		asked.endpoints[url+pathAddCheckpoint], err = cosignature.NewVerifierForCosignatureV1(w.VKey)
	}
	return err
}

// A tesseraQuorum is a quorum as the only member of one of Tessera's groups, so that the log and
// its clients evaluate a policy with the same code.
type tesseraQuorum struct {
	quorum    *proof.Quorum
	endpoints map[string]note.Verifier
}

func (q tesseraQuorum) Endpoints() map[string]note.Verifier { return q.endpoints }

func (q tesseraQuorum) Satisfied(checkpoint []byte) bool {
	_, err := q.quorum.Check(proof.Checkpoint{Note: checkpoint})
	return err == nil
}

// Witnesses returns the keys of the witnesses that have a URL. The list is empty for a nil Policy,
// and for one whose quorum needs no cosignature.
func (p *Policy) Witnesses() []string {
	if p == nil {
		return nil
	}
	return p.vkeys
}

// URLs returns the URLs of the witnesses, in the order of [Policy.Witnesses].
func (p *Policy) URLs() []string {
	if p == nil {
		return nil
	}
	return p.urls
}

// Ask returns the size of the last checkpoint that the witness at url says it has
// cosigned. The answer is not verified. signed is any checkpoint of the log. A witness
// that has cosigned nothing yet cosigns signed, and Ask then returns zero.
func (p *Policy) Ask(ctx context.Context, url string, signed []byte) (uint64, error) {
	site := fetch.Site{URL: url, Client: p.client, Timeout: witnessTimeout}
	_, err := site.Do(ctx, fetch.Request{
		Method: http.MethodPost, Path: pathAddCheckpoint, ContentType: "text/plain", Body: append([]byte("old 0\n\n"), signed...),
	})
	if denial, ok := errors.AsType[*fetch.Denial](err); ok && denial.Status == http.StatusConflict {
		return strconv.ParseUint(strings.TrimSpace(string(denial.Body)), 10, 64)
	}
	return 0, err
}

func (p *Policy) isMetBy(c proof.Checkpoint) bool { return p == nil || p.group.Satisfied(c.Note) }
