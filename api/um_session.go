package api

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/session"
	"github.com/fednode/fednode/storage/ledger"
)

// placesTried is how many of the places a session may take. With eight, nearly
// none is refused until half are in use.
const placesTried = 8

func (s *server) stepSession(c echo.Context) error {
	m, err := readMessageOf[session.Message](c, maxSessionStep)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(c.Request().Context(), evaluationTimeout)
	defer cancel()
	party := session.Party{Draft: s.universal.Draft, Evaluator: s.evaluator, Context: s.universal.Context, Terms: universal.Terms{ValidFor: session.MaxLife}}
	if party.Self, err = s.self(ctx); err != nil {
		return err
	}
	held := s.seatOf(m.Session.ID, s.limits.clientOf(c.Request()).String())
	last, err := held.load(ctx)
	if err != nil {
		return err
	}
	step, err := party.Respond(ctx, last, m)
	if err == nil && step.Record.State == session.Completed && s.universal.Keep != nil {
		err = s.universal.Keep(m.Acknowledged, m.Receipt)
	}
	if err == nil {
		err = held.store(c.Request().Context(), step.Record)
	}
	if err != nil {
		return err
	}
	if step.Result != nil {
		s.metrics.evaluations.WithLabelValues(string(step.Result.Receipt.Outcome)).Inc()
	}
	return sendJSON(c, http.StatusOK, step.Reply)
}

// A seat is one session's place in the ledger. There are only maxSessions places,
// which bounds the sessions with no count to keep. A value is the hash of the
// session's id, and then its record.
type seat struct {
	ledger ledger.Ledger
	now    func() time.Time
	id     [sha256.Size]byte
	// keys are those of its places, and last that of its client's count.
	keys   []ledger.Key
	share  uint64
	loaded []byte
}

func (s *server) seatOf(sessionID, client string) *seat {
	all := cmp.Or(s.universal.all, maxSessions)
	st := &seat{ledger: s.node.Ledger(), now: s.registry.Now, id: sha256.Sum256([]byte(sessionID)), share: uint64(cmp.Or(s.universal.each, clientSessions))}
	for i := range placesTried {
		st.keys = append(st.keys, ledger.KeyOf("session", strconv.Itoa(int(binary.BigEndian.Uint32(st.id[4*i:])%all))))
	}
	st.keys = append(st.keys, ledger.KeyOf("sessions of", client, st.now().Truncate(session.MaxLife).UTC().String()))
	return st
}

func (st *seat) find(values [][]byte) (at int, value []byte) {
	if at = slices.IndexFunc(values[:placesTried], func(v []byte) bool { return bytes.HasPrefix(v, st.id[:]) }); at >= 0 {
		value = values[at]
	}
	return at, value
}

func (st *seat) load(ctx context.Context) (r session.Record, err error) {
	err = st.ledger.Swap(ctx, st.now(), st.keys, func(values [][]byte) ([]ledger.Slot, error) {
		_, st.loaded = st.find(values)
		return nil, nil
	})
	if err != nil || st.loaded == nil {
		return r, err
	}
	err = ijson.Unmarshal(st.loaded[sha256.Size:], &r)
	return r, err
}

// store replaces what was loaded, so of two racing steps one is refused.
func (st *seat) store(ctx context.Context, r session.Record) error {
	record, err := ijson.Marshal(r)
	if err != nil {
		return err
	}
	now := st.now()
	return st.ledger.Swap(ctx, now, st.keys, func(values [][]byte) (slots []ledger.Slot, err error) {
		at, value := st.find(values)
		if !bytes.Equal(value, st.loaded) {
			return nil, refusal.SessionState.Errorf("session.state: the session has moved on")
		}
		if at < 0 {
			opened := ledger.Count(values[placesTried])
			if opened >= st.share {
				return nil, refusal.RateLimited.Errorf("this client has opened %d sessions within %s", opened, session.MaxLife)
			}
			if at = slices.IndexFunc(values[:placesTried], func(v []byte) bool { return v == nil }); at < 0 {
				return nil, refusal.Unavailable.Errorf("the node has too many sessions in hand")
			}
			slots = append(slots, ledger.Counter(st.keys[placesTried], opened+1, now.Truncate(session.MaxLife).Add(session.MaxLife)))
		}
		// It is kept a moment longer than it can be used, so that its id is not taken anew.
		return append(slots, ledger.Slot{Key: st.keys[at], Value: append(st.id[:], record...), Expires: r.ExpiresAt.Add(time.Second)}), nil
	})
}
