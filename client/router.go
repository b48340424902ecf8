package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"hamds/internal/wire"
)

// router matches calls with the active node and replies with calls.
type router struct {
	target  string
	objects bool
	tls     *tls.Config
	ctx     context.Context
	cancel  context.CancelFunc
	tasks   sync.WaitGroup
	// opening is held by the one caller that is opening a session.
	opening chan struct{}

	mu     sync.Mutex
	links  []*link
	active *link
	// These are the highest that any node has announced.
	incarnation, epoch uint64
	timeout            time.Duration
	pending            map[uint64]*call
	lastID             uint64
	session            *session
	// While delivering is set, calls that end wait in finished to be woken.
	delivering bool
	finished   []*call
}

func newRouter(cfg Config, tlsConfig *tls.Config) *router {
	r := &router{target: cfg.Target, objects: cfg.Objects, tls: tlsConfig, opening: make(chan struct{}, 1), pending: map[uint64]*call{}}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	for _, address := range cfg.Addresses {
		r.links = append(r.links, &link{router: r, address: address, trouble: errConnecting, retry: make(chan struct{}, 1)})
	}
	for _, l := range r.links {
		r.tasks.Go(l.run)
	}
	return r
}

func (r *router) stop() {
	r.mu.Lock()
	r.cancel()
	r.failAll(ErrClosed)
	if r.session != nil {
		r.endSession(r.session, ErrClosed)
	}
	r.mu.Unlock()
	r.tasks.Wait()
}

// start hands a request to the router. It waits only for room in the window.
func (r *router) start(ctx context.Context, ses *session, req *wire.Request) (*call, error) {
	if errno := req.Screen(); errno != 0 {
		return nil, errno
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if req.Op.Sequenced() {
		if err := r.enter(ctx, ses); err != nil {
			return nil, err
		}
	}
	c := spareCalls.Get().(*call)
	c.req, c.session = req, ses
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ctx.Err() != nil {
		return nil, ErrClosed
	}
	if ses != nil {
		if ses.err != nil {
			return nil, ses.err
		}
		ses.number(req)
	}
	r.lastID++
	req.Id = r.lastID
	r.pending[req.Id] = c
	if r.active != nil {
		r.active.send(req)
	} else {
		r.failIfRefused()
	}
	return c, nil
}

func (r *router) do(ctx context.Context, ses *session, req *wire.Request) (*wire.Reply, error) {
	c, err := r.start(ctx, ses, req)
	if err != nil {
		return nil, err
	}
	select {
	case <-c.done:
		return c.outcome()
	case <-ctx.Done():
		err := r.explain(ctx.Err())
		r.mu.Lock()
		if r.pending[req.Id] == c {
			r.finish(c, nil, err)
		}
		r.mu.Unlock()
	}
	return c.reply, c.err
}

// insist is do for a request that lets go of something, and fails only with the session. A
// full journal refuses it and leaves the session alive, so it asks again until there is room.
func (r *router) insist(ses *session, req *wire.Request) (*wire.Reply, error) {
	for pause := minRetry; ; pause = min(2*pause, maxRetry) {
		if reply, err := r.do(context.Background(), ses, req); !errors.Is(err, syscall.ENOSPC) {
			return reply, err
		}
		select {
		case <-time.After(pause):
		case <-ses.lost:
			return nil, ses.err
		}
	}
}

// acquire is do for a request that takes hold of something. If the caller gives
// up first, the request runs on, and undo gets its reply should it succeed.
func (r *router) acquire(ctx context.Context, ses *session, req *wire.Request, undo func(*wire.Reply)) (*wire.Reply, error) {
	c, err := r.start(ctx, ses, req)
	if err != nil {
		return nil, err
	}
	select {
	case <-c.done:
		return c.outcome()
	case <-ctx.Done():
		go func() {
			if <-c.done; c.err == nil {
				undo(c.reply)
			}
		}()
		return nil, r.explain(ctx.Err())
	}
}

// explain adds to err what is wrong with each node, while none is active.
func (r *router) explain(err error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.active != nil {
		return err
	}
	return fmt.Errorf("%w: no node serves %s (%s)", err, r.target, r.troubles())
}

// deliverAll wakes the callers only once the lock is free, as most will at once want it.
// spare is a buffer, which it returns.
func (r *router) deliverAll(from *link, replies []*wire.Reply, spare []*call) []*call {
	r.mu.Lock()
	r.delivering, r.finished = true, spare[:0]
	for _, reply := range replies {
		r.deliver(from, reply)
	}
	finished := r.finished
	r.delivering, r.finished = false, nil
	r.mu.Unlock()
	for _, c := range finished {
		c.done <- struct{}{}
	}
	return finished
}

// The methods below need r.mu.

func (r *router) troubles() string {
	var parts []string
	for _, l := range r.links {
		parts = append(parts, fmt.Sprintf("%s: %v", l.address, l.trouble))
	}
	return strings.Join(parts, "; ")
}

func (r *router) finish(c *call, reply *wire.Reply, err error) {
	delete(r.pending, c.req.Id)
	if c.req.Op.Sequenced() {
		c.session.settle(c.req.Seq)
	}
	c.reply, c.err = reply, err
	if r.delivering {
		r.finished = append(r.finished, c)
	} else {
		c.done <- struct{}{}
	}
}

func (r *router) failAll(err error) {
	for _, c := range r.pending {
		r.finish(c, nil, err)
	}
}

// failIfRefused ends the waiting when every node has turned this client away,
// which no failover will mend.
func (r *router) failIfRefused() {
	for _, l := range r.links {
		if _, refused := errors.AsType[*refusal](l.trouble); !refused {
			return
		}
	}
	r.failAll(fmt.Errorf("%w (%s)", ErrRefused, r.troubles()))
}

func (r *router) deliver(from *link, reply *wire.Reply) {
	if reply.Notice != nil {
		r.notice(from, reply.Notice)
		return
	}
	// A reply from a node that has since been deposed is still true: the node
	// had it confirmed by the journal. One from before a restore is not.
	switch c := r.pending[reply.Id]; {
	case c == nil, from.incarnation != 0 && from.incarnation < r.incarnation:
	case reply.Errno == uint32(syscall.ENOSPC) && from != r.active:
		// A full journal keeps no such reply, so the new active may well apply the change.
	case reply.NoSession && c.session != nil:
		if c.req.Op == wire.Op_OP_CLOSE_SESSION {
			r.finish(c, reply, nil)
			r.endSession(c.session, ErrClosed)
		} else {
			r.endSession(c.session, ErrSessionLost)
		}
	case reply.Errno != 0:
		r.finish(c, nil, syscall.Errno(reply.Errno))
	default:
		r.finish(c, reply, nil)
	}
}

func (r *router) notice(from *link, n *wire.Notice) {
	from.trouble = errStandby
	switch {
	case n.Epoch == 0:
		r.lose(from)
	case n.Incarnation < r.incarnation:
		from.trouble, from.incarnation = errReplaced, n.Incarnation
		r.lose(from)
		return
	case n.Incarnation > r.incarnation || n.Epoch >= r.epoch || r.active == nil:
		// A node that wrongly thinks itself active can answer nothing, so trying
		// it costs nothing while there is no better one.
		moved := r.active != from || r.epoch != n.Epoch || r.incarnation != n.Incarnation
		r.active, r.epoch, r.incarnation = from, n.Epoch, n.Incarnation
		r.setTimeout(max(time.Duration(n.SessionTimeoutMs)*time.Millisecond, time.Second))
		if moved {
			for _, id := range slices.Sorted(maps.Keys(r.pending)) {
				from.send(r.pending[id].req)
			}
		}
	}
	from.epoch, from.incarnation = n.Epoch, n.Incarnation
}

// lose notes that a node serves no more, and turns to any other that says it does.
func (r *router) lose(l *link) {
	l.epoch = 0
	if r.active != l {
		return
	}
	r.active = nil
	for _, other := range r.links {
		if other.epoch > 0 {
			r.notice(other, &wire.Notice{Epoch: other.epoch, Incarnation: other.incarnation, SessionTimeoutMs: uint64(r.timeout.Milliseconds())})
		}
		select {
		case other.retry <- struct{}{}:
		default:
		}
	}
}
