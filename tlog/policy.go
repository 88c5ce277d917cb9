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

	"github.com/transparency-dev/tessera"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/tlog/proof"
)

const (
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

// ParsePolicy reads a C2SP tlog-policy file. Requests to its witnesses use transport.
func ParsePolicy(data []byte, transport http.RoundTripper) (*Policy, error) {
	data, err := text.Trimmed(data)
	if err != nil {
		return nil, err
	}
	p, members := &Policy{client: fetch.Client(transport, maxWitnessReply)}, map[string]bool{}
	for i, line := range strings.Split(string(data), "\n") {
		line, _, _ = strings.Cut(line, "#")
		switch fields := strings.Fields(line); {
		case len(fields) > 0 && fields[0] == "witness":
			err = p.addWitness(fields[1:])
		case len(fields) > 3 && fields[0] == "group":
			err = addMembers(members, fields[3:])
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if p.group, err = tessera.NewWitnessGroupFromPolicy(data); err != nil {
		return nil, err
	}
	if p.group.Satisfied(nil) {
		p.group, p.vkeys, p.urls = tessera.NewWitnessGroup(0), nil, nil
	}
	return p, nil
}

// addMembers and addWitness make the checks that Tessera leaves out.
func addMembers(members map[string]bool, names []string) error {
	for _, name := range names {
		if members[name] {
			return fmt.Errorf("%.80q is a member twice, and would count twice", name)
		}
		members[name] = true
	}
	return nil
}

func (p *Policy) addWitness(fields []string) error {
	if len(fields) != 3 {
		return errors.New("want witness NAME KEY URL")
	}
	url, err := syntax.NodeURL(fields[2])
	if err != nil {
		return fmt.Errorf("%.200q is not an http or https URL", fields[2])
	}
	if slices.Contains(p.urls, url) {
		return errors.New("another witness has this URL, and only one would be asked")
	}
	p.vkeys, p.urls = append(p.vkeys, fields[1]), append(p.urls, url)
	_, err = proof.NewQuorum(0, p.vkeys...)
	return err
}

// Witnesses returns the keys of the witnesses. The list is empty for a nil Policy, and for
// one whose quorum needs no cosignature.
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
		Method: http.MethodPost, Path: "/add-checkpoint", ContentType: "text/plain", Body: append([]byte("old 0\n\n"), signed...),
	})
	if denial, ok := errors.AsType[*fetch.Denial](err); ok && denial.Status == http.StatusConflict {
		return strconv.ParseUint(strings.TrimSpace(string(denial.Body)), 10, 64)
	}
	return 0, err
}

func (p *Policy) isMetBy(c proof.Checkpoint) bool { return p == nil || p.group.Satisfied(c.Note) }
