package peers

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/storage"
)

// A relayer is the part of a federation that only a cluster has. Every process answers from the
// stored state where it can, and relays the other calls to the leader. The leader also runs a
// second federation, which has the workers. That one is created for each term of the lease, so
// to a peer a change of leader looks like a restart.
type relayer struct {
	// lanes limit the concurrent calls of each kind separately, so that calls from unknown nodes
	// cannot delay an operator's.
	lanes map[op]chan struct{}

	mu sync.Mutex
	// version is the version of the stored state when it was last read.
	version uint64
}

const laneWidth = 16

func newRelayer() *relayer {
	d := &relayer{lanes: map[op]chan struct{}{}}
	for _, op := range []op{opReport, opAdd, opApprove, opRemove, opPull, opRegister, opHello, opAnswer, opWitness} {
		d.lanes[op] = make(chan struct{}, laneWidth)
	}
	return d
}

// Sync reloads the peers if the stored state had changed at the registry's last sync. Outside a
// cluster it does nothing.
func (f *Federation) Sync(ctx context.Context) error {
	if f.relayer == nil {
		return nil
	}
	version := f.cfg.Node.StateVersion()
	f.relayer.mu.Lock()
	defer f.relayer.mu.Unlock()
	if version <= f.relayer.version {
		return nil
	}
	err := f.reload(ctx)
	if err == nil {
		f.relayer.version = version
	}
	return err
}

// lead runs the workers, and answers relayed calls, for one term of the lease. Every write uses
// the term's context, and so fails once the lease has changed hands.
func (f *Federation) lead(term context.Context) {
	leader, err := load(term, f.cfg)
	if err = cmp.Or(err, f.registry.Sync(term)); err != nil {
		f.logger.Warn("cannot start the workers for peers", "cause", err)
		return
	}
	leader.running, leader.stop = context.WithCancel(term)
	defer leader.Close()
	leader.start()
	f.cfg.Node.Answer(term, leader.answerCall)
}

// An op names a relayed method. Processes of two releases may share a cluster, so a name must
// keep its meaning.
type op string

const (
	opReport   op = "report"
	opAdd      op = "add"
	opApprove  op = "approve"
	opRemove   op = "remove"
	opPull     op = "pull"
	opRegister op = "register"
	opHello    op = "hello"
	opAnswer   op = "answer"
	opWitness  op = "witness"
)

type call struct {
	Op     op                 `json:"op"`
	ID     string             `json:"id,omitzero"`
	Entity string             `json:"entity,omitzero"`
	Terms  client.PeerRequest `json:"terms,omitzero"`
	Body   []byte             `json:"body,omitzero"`
}

// A result is what a relayed method returns.
type result interface {
	[]byte | client.Peer | []client.Peer | bool
}

type outcome[T result] struct {
	Value T `json:"value,omitzero"`
	// Fault is the text of an error. The fields below say what kind of error it is.
	Fault    string       `json:"fault,omitzero"`
	Code     refusal.Code `json:"code,omitzero"`
	Size     *uint64      `json:"size,omitzero"`
	IsOutage bool         `json:"outage,omitzero"`
}

// relay has the leader make a call, and returns once this process can see what the call wrote.
func relay[T result](ctx context.Context, f *Federation, c call) (value T, err error) {
	select {
	case f.relayer.lanes[c.Op] <- struct{}{}:
		defer func() { <-f.relayer.lanes[c.Op] }()
	case <-time.After(f.cfg.Timeout):
		return value, refusal.Unavailable.Errorf("too many calls are waiting for the cluster's leader")
	case <-ctx.Done():
		return value, refusal.Unavailable.Wrap(ctx.Err())
	}
	var o outcome[T]
	message, err := ijson.Marshal(c)
	if err == nil {
		message, err = f.cfg.Node.Call(ctx, message)
	}
	if err == nil {
		err = cmp.Or(ijson.Unmarshal(message, &o), f.registry.Sync(ctx))
	}
	switch {
	case err != nil:
		return value, err
	case o.Size != nil:
		return value, SizeError{*o.Size}
	case o.IsOutage:
		return value, errors.Join(storage.ErrUnreachable, errors.New(o.Fault))
	case o.Code != "":
		return value, o.Code.Errorf("%s", o.Fault)
	case o.Fault != "":
		return value, errors.New("at the cluster's leader: " + o.Fault)
	}
	return o.Value, nil
}

func (f *Federation) answerCall(ctx context.Context, request []byte) []byte {
	var c call
	if err := cmp.Or(ijson.Unmarshal(request, &c), f.registry.Sync(ctx)); err != nil {
		return reply(false, err)
	}
	switch c.Op {
	case opReport:
		return reply(f.Report(ctx))
	case opAdd:
		return reply(f.Add(ctx, c.Terms))
	case opApprove:
		return reply(f.ApproveWith(ctx, c.ID, c.Terms))
	case opRemove:
		return reply(f.Remove(ctx, c.ID))
	case opPull:
		return reply(true, f.Pull(ctx, c.ID, c.Entity, c.Terms.Token))
	case opRegister:
		return reply(f.Register(ctx, c.Body))
	case opHello:
		return reply(f.Hello(ctx, c.Body))
	case opAnswer:
		return reply(f.Answer(ctx, c.Body))
	case opWitness:
		return reply(f.Witness(ctx, c.Body))
	}
	return reply(false, refusal.Unavailable.Errorf("the cluster's leader runs an older release"))
}

func reply[T result](value T, err error) []byte {
	o := outcome[T]{Value: value}
	if err != nil {
		o = outcome[T]{Fault: err.Error(), Code: refusal.Of(err), IsOutage: storage.IsOutage(err)}
	}
	if wrong, ok := errors.AsType[SizeError](err); ok {
		o.Size = &wrong.Size
	}
	message, _ := ijson.Marshal(o) // cannot fail for these types
	return message
}
