package gate

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/storage/ledger"
)

// charges lists everything that a request uses up: its nonce, its proof of
// possession, and its share of call counts and rate limits. They are all
// recorded in one atomic update of the nonce store.
type charges struct {
	nonce, proof singleUse
	proofFault   Reason
	// rates has an entry for each passport that rate-limits the call. The entry
	// lists the limits of the matching permissions, and one of them must have
	// room.
	rates [][]meter
	// calls has the keys of the call counters of the session and of the sessions
	// that it was granted under.
	calls []ledger.Key
	// newSession is the call counter of a session that is being granted.
	newSession *ledger.Slot
	// quota limits how many sessions, and rate limits with a window of an hour or
	// more, are started under one root passport.
	quota meter
}

// quotaRate keeps one holder, who can delegate to itself any number of times,
// from filling the nonce store. Anyone can make a self-issued passport, so all
// self-issued passports share one quota.
var quotaRate = passport.Rate{Calls: 10_000, Seconds: 3600}

// A singleUse is a nonce or a proof ID, which cannot be used again before
// until. The zero value means that there is none.
type singleUse struct {
	key   ledger.Key
	until time.Time
}

// addRates adds the rate limits of one passport's matching permissions, unless
// one of those has no limit. It is called for ancestors too, so that delegating
// does not gain extra calls.
func (c *charges) addRates(l link, passed []int) {
	var meters []meter
	for _, i := range passed {
		if l.Permissions[i].Rate == (passport.Rate{}) {
			return
		}
		meters = append(meters, meter{ledger.KeyOf("rate", string(l.Hash), strconv.Itoa(i)), l.Permissions[i].Rate})
	}
	c.rates = append(c.rates, meters)
}

func (c *charges) keys() []ledger.Key {
	keys := slices.Clone(c.calls)
	for _, o := range []singleUse{c.nonce, c.proof} {
		if o != (singleUse{}) {
			keys = append(keys, o.key)
		}
	}
	for _, m := range slices.Concat(c.rates...) {
		keys = append(keys, m.key)
	}
	if c.newSession != nil {
		keys = append(keys, c.newSession.Key)
	}
	if c.newSession != nil || c.rates != nil {
		keys = append(keys, c.quota.key)
	}
	return keys
}

// spend records the charges in the nonce store. A request that is over a limit
// still uses up its nonce and its proof. Otherwise it could be replayed once
// the limit has room again.
func (e *evaluation) spend() error {
	e.charges.quota.Rate = quotaRate
	if e.chain.Issuer != "" {
		e.charges.quota.key = ledger.KeyOf("room", string(e.chain.Links[0].Hash))
	}
	keys := e.charges.keys()
	if keys == nil {
		return nil
	}
	var denied error
	before := slices.Clone(e.checks)
	err := e.cfg.Ledger.Swap(e.ctx, e.now, keys, func(values [][]byte) ([]ledger.Slot, error) {
		valueOf := func(key ledger.Key) []byte { return values[slices.Index(keys, key)] }
		var spent, counted []ledger.Slot
		e.checks = slices.Clone(before)
		if spent, denied = e.spendOnce(valueOf); denied == nil {
			counted, denied = e.count(valueOf)
		}
		return append(spent, counted...), nil
	})
	if err != nil {
		return err
	}
	return denied
}

func (e *evaluation) spendOnce(valueOf func(ledger.Key) []byte) (slots []ledger.Slot, err error) {
	for _, item := range []struct {
		singleUse
		check string
		fault Reason
	}{{e.charges.nonce, "nonce", nonceReplay}, {e.charges.proof, "pop", e.charges.proofFault}} {
		if item.singleUse == (singleUse{}) {
			continue
		}
		if valueOf(item.key) != nil {
			return nil, e.record(item.check, item.fault.because("the %s has been used before", item.check))
		}
		_ = e.record(item.check, nil)
		slots = append(slots, ledger.Counter(item.key, 1, item.until))
	}
	return slots, nil
}

func (e *evaluation) count(valueOf func(ledger.Key) []byte) (slots []ledger.Slot, err error) {
	// A session's counter stores the number of calls left, plus one.
	left := uint64(math.MaxUint64)
	for _, key := range e.charges.calls {
		value := ledger.Count(valueOf(key))
		if value <= 1 {
			return nil, e.record("session_calls", sessionExhausted.because("the session, or one that it was granted under, has no calls left"))
		}
		left, slots = min(left, value-2), append(slots, ledger.Counter(key, value-1, e.session.Expires))
		_ = e.record("session_calls", nil)
	}
	if e.charges.newSession != nil {
		return e.takeQuota([]ledger.Slot{*e.charges.newSession}, 1, valueOf)
	}
	var begun uint64
	for _, meters := range e.charges.rates {
		i := slices.IndexFunc(meters, func(m meter) bool { return m.used(valueOf(m.key), e.now).total() < m.Calls })
		if i < 0 {
			err := constraintViolated.because("the limit of %d calls in %s is used up", meters[0].Calls, seconds(meters[0].Seconds))
			return nil, e.record("rate_limit", err)
		}
		m := meters[i]
		slots = append(slots, m.add(valueOf(m.key), 1, e.now))
		if valueOf(m.key) == nil && m.Seconds >= quotaRate.Seconds {
			begun++
		}
		_ = e.record("rate_limit", nil)
	}
	if slots, err = e.takeQuota(slots, begun, valueOf); err == nil && e.charges.calls != nil {
		e.decision.RemainingCalls = &left
	}
	return slots, err
}

func (e *evaluation) takeQuota(slots []ledger.Slot, n uint64, valueOf func(ledger.Key) []byte) ([]ledger.Slot, error) {
	m := e.charges.quota
	if n == 0 {
		return slots, nil
	} else if m.used(valueOf(m.key), e.now).total()+n > m.Calls {
		err := constraintViolated.because("over %d sessions and rate limits have been started under this passport within an hour", m.Calls)
		return nil, e.record("quota", err)
	}
	return append(slots, m.add(valueOf(m.key), n, e.now)), nil
}
