package gate

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/storage/ledger"
)

// A bill is all that a request uses up. It is paid in one swap of the ledger.
type bill struct {
	nonce, proof once
	proofFault   Reason
	// rates has, for each passport that limits the call, the permissions that could bear it.
	rates [][]meter
	// calls has the counts of the session and of those that it was granted under.
	calls []ledger.Key
	// opens is the count of a session that is being granted.
	opens *ledger.Slot
	// room meters the sessions and the long rates that are begun under one first passport.
	room meter
}

// roomRate keeps one holder, who can delegate to itself without end, from filling the
// ledger. Anyone can make a self-issued passport, so all of those share one.
var roomRate = passport.Rate{Calls: 10_000, Seconds: 3600}

// A once is spent until a time. The zero once is nothing.
type once struct {
	key   ledger.Key
	until time.Time
}

// addRates counts a call against an ancestor too, so that to delegate gains no calls.
func (b *bill) addRates(l link, passed []int) {
	var meters []meter
	for _, i := range passed {
		if l.Permissions[i].Rate == (passport.Rate{}) {
			return
		}
		meters = append(meters, meter{ledger.KeyOf("rate", string(l.Hash), strconv.Itoa(i)), l.Permissions[i].Rate})
	}
	b.rates = append(b.rates, meters)
}

func (b *bill) keys() []ledger.Key {
	keys := slices.Clone(b.calls)
	for _, o := range []once{b.nonce, b.proof} {
		if o != (once{}) {
			keys = append(keys, o.key)
		}
	}
	for _, m := range slices.Concat(b.rates...) {
		keys = append(keys, m.key)
	}
	if b.opens != nil {
		keys = append(keys, b.opens.Key)
	}
	if b.opens != nil || b.rates != nil {
		keys = append(keys, b.room.key)
	}
	return keys
}

// spend pays the bill. A request that is over a limit still spends its nonce and its
// proof, or it could be replayed when the limit has passed.
func (r *run) spend() error {
	if r.bill.room.Rate = roomRate; r.warrant.Issuer != "" {
		r.bill.room.key = ledger.KeyOf("room", string(r.warrant.Links[0].Hash))
	}
	keys := r.bill.keys()
	if keys == nil {
		return nil
	}
	var denied error
	before := slices.Clone(r.checks)
	err := r.cfg.Ledger.Swap(r.ctx, r.now, keys, func(values [][]byte) ([]ledger.Slot, error) {
		valueOf := func(key ledger.Key) []byte { return values[slices.Index(keys, key)] }
		var spent, counted []ledger.Slot
		r.checks = slices.Clone(before)
		if spent, denied = r.spendOnce(valueOf); denied == nil {
			counted, denied = r.count(valueOf)
		}
		return append(spent, counted...), nil
	})
	if err != nil {
		return err
	}
	return denied
}

func (r *run) spendOnce(valueOf func(ledger.Key) []byte) (slots []ledger.Slot, err error) {
	for _, item := range []struct {
		once
		check string
		fault Reason
	}{{r.bill.nonce, "nonce", nonceReplay}, {r.bill.proof, "pop", r.bill.proofFault}} {
		if item.once == (once{}) {
			continue
		}
		if valueOf(item.key) != nil {
			return nil, r.did(item.check, item.fault.because("the %s has been used before", item.check))
		}
		_ = r.did(item.check, nil)
		slots = append(slots, ledger.Counter(item.key, 1, item.until))
	}
	return slots, nil
}

func (r *run) count(valueOf func(ledger.Key) []byte) (slots []ledger.Slot, err error) {
	// A session's value is one more than the calls that it has left.
	left := uint64(math.MaxUint64)
	for _, key := range r.bill.calls {
		value := ledger.Count(valueOf(key))
		if value <= 1 {
			return nil, r.did("session_calls", sessionExhausted.because("the session, or one that it was granted under, has no calls left"))
		}
		left, slots = min(left, value-2), append(slots, ledger.Counter(key, value-1, r.session.Expires))
		_ = r.did("session_calls", nil)
	}
	if r.bill.opens != nil {
		return r.takeRoom([]ledger.Slot{*r.bill.opens}, 1, valueOf)
	}
	var begun uint64
	for _, meters := range r.bill.rates {
		i := slices.IndexFunc(meters, func(m meter) bool { return m.used(valueOf(m.key), r.now).total() < m.Calls })
		if i < 0 {
			return nil, r.did("rate_limit", constraintViolated.because("the limit of %d calls in %s is used up", meters[0].Calls, seconds(meters[0].Seconds)))
		}
		m := meters[i]
		if slots = append(slots, m.add(valueOf(m.key), 1, r.now)); valueOf(m.key) == nil && m.Seconds >= roomRate.Seconds {
			begun++
		}
		_ = r.did("rate_limit", nil)
	}
	if slots, err = r.takeRoom(slots, begun, valueOf); err == nil && r.bill.calls != nil {
		r.decision.RemainingCalls = &left
	}
	return slots, err
}

func (r *run) takeRoom(slots []ledger.Slot, n uint64, valueOf func(ledger.Key) []byte) ([]ledger.Slot, error) {
	m := r.bill.room
	if n == 0 {
		return slots, nil
	} else if m.used(valueOf(m.key), r.now).total()+n > m.Calls {
		return nil, r.did("quota", constraintViolated.because("over %d sessions and rate limits have been begun under this passport within an hour", m.Calls))
	}
	return append(slots, m.add(valueOf(m.key), n, r.now)), nil
}
