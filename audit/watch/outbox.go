package watch

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

const (
	// maxOutbox limits the alerts that wait for the webhook. At the limit the watch stops
	// reading logs, so that no alert is lost.
	maxOutbox = 10_000

	// An alert that was set aside is offered again at each start and after each asidePause, since
	// a wrong URL, format or token can be corrected. It is given up after asideTime, or when
	// maxAside later ones have been set aside.
	asidePause = time.Hour
	asideTime  = 7 * 24 * time.Hour
	maxAside   = 1000
)

// A refusedAlert is an alert that was set aside because the webhook refused it.
type refusedAlert struct {
	Alert Alert
	Since time.Time
	// offered is when this process last posted the alert. It is not saved.
	offered time.Time
}

// A delivery is an attempt to post one alert.
type delivery struct {
	alert Alert
	// isAside means that the alert is from [state.Aside], and not the first of the outbox.
	isAside bool
	err     error
}

// nextDelivery returns the alert to post next, if there is one. The outbox comes first, so an
// alert that was set aside blocks no other.
func (w *watcher) nextDelivery() (delivery, bool) {
	if len(w.Outbox) > 0 {
		return delivery{alert: w.Outbox[0]}, true
	}
	for _, r := range w.Aside {
		if w.Now().Sub(r.offered) >= asidePause {
			return delivery{alert: r.Alert, isAside: true}, true
		}
	}
	return delivery{}, false
}

// settle records the outcome of a delivery. It returns an error if an alert of the outbox was not
// accepted.
func (w *watcher) settle(d delivery) error {
	if d.isAside {
		w.settleAside(d)
		return nil
	}
	if d.err != nil && !isRefusal(d.err) {
		return fmt.Errorf("%w; the alerts are kept for the next run", d.err)
	}
	w.Outbox = w.Outbox[1:]
	w.markUnsaved(true)
	if d.err == nil {
		return nil
	}
	w.Aside = append(w.Aside, refusedAlert{d.alert, w.Now(), w.Now()})
	if len(w.Aside) > maxAside {
		w.Warn(fmt.Errorf("gave up on the %s, because %d later ones are set aside too", w.Aside[0].Alert.name(), maxAside))
		w.Aside = w.Aside[1:]
	}
	return fmt.Errorf("%w, so the %s is set aside; check the webhook's URL, format and credentials", d.err, d.alert.name())
}

func (w *watcher) settleAside(d delivery) {
	var kept []refusedAlert
	for _, r := range w.Aside {
		switch {
		case r.Alert.ID != d.alert.ID:
			kept = append(kept, r)
		case d.err == nil:
			w.markUnsaved(true)
		case isRefusal(d.err) && w.Now().Sub(r.Since) > asideTime:
			w.Warn(fmt.Errorf("%w; gave up on the %s, which was set aside over a week ago", d.err, r.Alert.name()))
			w.markUnsaved(true)
		default:
			w.Warn(fmt.Errorf("%w; the %s stays set aside", d.err, r.Alert.name()))
			r.offered = w.Now()
			kept = append(kept, r)
		}
	}
	w.Aside = kept
}

// startDelivery posts the next alert in the background. It returns nil if there is none.
func (w *watcher) startDelivery(ctx context.Context, hook *webhook, workers *sync.WaitGroup) chan delivery {
	d, ok := w.nextDelivery()
	if !ok {
		return nil
	}
	done := make(chan delivery, 1)
	workers.Go(func() {
		if d.isAside {
			d.err = hook.post(ctx, d.alert)
		} else {
			d.err = hook.postUntilAnswered(ctx, d.alert, w.Warn)
		}
		done <- d
	})
	return done
}

// deliverOnce posts each waiting alert once. It stops early if the webhook is down.
func (w *watcher) deliverOnce(ctx context.Context, hook *webhook) (err error) {
	for {
		d, ok := w.nextDelivery()
		if !ok {
			return err
		}
		d.err = hook.post(ctx, d.alert)
		err = errors.Join(err, w.settle(d))
		if d.err != nil && !isRefusal(d.err) {
			return err
		}
	}
}

func (a Alert) name() string { return a.Kind + " alert " + a.ID }
