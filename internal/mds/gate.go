// Package mds serves one target's state to clients. A Gate owns their
// connections for as long as the daemon runs; a Service owns the state for the
// length of one term.
//
// It promises that no reply leaves before the journal has confirmed the term,
// after the request arrived.
package mds

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"hamds/internal/wire"
)

const (
	// A connection hands over its requests in bundles of about these sizes.
	maxBundleRequests = 1024
	maxBundleBytes    = 32 << 10
	// Past maxQueuedBundles, connections are not read until there is room.
	maxQueuedBundles = 256

	// maxSilence is many times the interval at which clients ping.
	maxSilence = 2 * time.Minute
	// stalledPing is how often a client hears from a node that has no room for its requests.
	stalledPing = time.Second
	// parting bounds the wait for a client to take its last replies.
	parting = time.Second
)

// A Bundle is a run of requests from one connection.
type Bundle struct {
	from     *conn
	requests []*wire.Request
}

type conn struct {
	out *wire.Writer
	// broken is closed once nothing more can be written.
	broken chan struct{}
	// serial is higher for a later connection.
	serial uint64
	// frames collects the replies of one round. It belongs to the service.
	frames []byte
}

// An opening is a spell of serving, or of not serving.
type opening struct {
	epoch, incarnation uint64
	over               chan struct{}
}

// Gate lets clients' requests through while the node is active.
type Gate struct {
	queue   chan Bundle
	opening atomic.Pointer[opening]

	mu      sync.Mutex
	conns   map[*conn]struct{}
	serials uint64
	timeout time.Duration
}

// NewGate returns a closed gate.
func NewGate(sessionTimeout time.Duration) *Gate {
	g := &Gate{queue: make(chan Bundle, maxQueuedBundles), conns: map[*conn]struct{}{}, timeout: sessionTimeout}
	g.opening.Store(&opening{over: make(chan struct{})})
	return g
}

// Requests returns the queue from which the service must be fed.
func (g *Gate) Requests() <-chan Bundle { return g.queue }

// Announce tells every client that this node serves in an epoch of an incarnation, or with zeros
// that it does not. Clients send again whatever was dropped in between.
func (g *Gate) Announce(epoch, incarnation uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	close(g.opening.Swap(&opening{epoch, incarnation, make(chan struct{})}).over)
	g.notifyAll()
	for epoch == 0 && len(g.queue) > 0 {
		<-g.queue
	}
}

// SetSessionTimeout applies a changed config.
func (g *Gate) SetSessionTimeout(timeout time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.timeout = timeout
	g.notifyAll()
}

func (g *Gate) sessionTimeout() time.Duration {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.timeout
}

// Clients returns the number of connections.
func (g *Gate) Clients() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return len(g.conns)
}

func (g *Gate) notice() *wire.Reply {
	o := g.opening.Load()
	return &wire.Reply{Notice: &wire.Notice{Epoch: o.epoch, Incarnation: o.incarnation, SessionTimeoutMs: uint64(g.timeout.Milliseconds())}}
}

func (g *Gate) notifyAll() {
	frame := wire.AppendFrame(nil, g.notice())
	for c := range g.conns {
		c.out.SendFrames(frame)
	}
}

// Serve handles a client's connection until it ends. find returns the gate of
// the target that the client asks for. The error is nil unless the client broke
// the protocol, in which case it has been told the cause.
func Serve(stream net.Conn, find func(target string) (*Gate, error)) error {
	c := &conn{out: wire.NewWriter(stream, wire.ReplyBacklog), broken: make(chan struct{})}
	ctx, cancel := context.WithCancel(context.Background())
	written := make(chan error, 1)
	go func() {
		written <- c.out.Run(ctx)
		_ = stream.Close()
		close(c.broken)
	}()

	err := c.serve(stream, find)
	if _, broke := errors.AsType[*wire.FrameError](err); broke {
		c.out.Send(&wire.Reply{Notice: &wire.Notice{Refusal: err.Error()}})
	} else {
		err = nil
	}
	_ = stream.SetWriteDeadline(time.Now().Add(parting))
	cancel()
	if failure := <-written; errors.Is(failure, wire.ErrBacklog) {
		return failure
	}
	return err
}

// Refuse tells a client why it is not served.
func Refuse(stream net.Conn, cause error) error {
	return Serve(stream, func(string) (*Gate, error) { return nil, cause })
}

func (c *conn) serve(stream net.Conn, find func(target string) (*Gate, error)) error {
	in, hello := wire.NewReader(stream), &wire.Hello{}
	_ = stream.SetReadDeadline(time.Now().Add(maxSilence))
	if _, err := in.Read(hello); err != nil {
		return err
	}
	g, err := find(fmt.Sprintf("%.64s", hello.Target))
	if err != nil {
		return &wire.FrameError{Cause: err.Error()}
	}

	g.mu.Lock()
	g.serials++
	g.conns[c], c.serial = struct{}{}, g.serials
	c.out.Send(g.notice())
	g.mu.Unlock()
	defer func() {
		g.mu.Lock()
		delete(g.conns, c)
		g.mu.Unlock()
	}()

	for {
		_ = stream.SetReadDeadline(time.Now().Add(maxSilence))
		bundle, err := c.readBundle(in)
		if err != nil {
			return err
		}
		if o := g.opening.Load(); o.epoch != 0 && len(bundle.requests) > 0 && !c.enqueue(g, o, bundle) {
			return net.ErrClosed
		}
	}
}

// enqueue reports false if the connection has broken. While it waits for room no ping is
// read, so it answers them unasked. A client would otherwise connect again and again, and
// leave a connection waiting here each time.
func (c *conn) enqueue(g *Gate, o *opening, bundle Bundle) bool {
	select {
	case g.queue <- bundle:
		return true
	default:
	}
	for tick := time.Tick(stalledPing); ; {
		select {
		case g.queue <- bundle:
			return true
		case <-o.over:
			return true
		case <-c.broken:
			return false
		case <-tick:
			c.out.Send(&wire.Reply{})
		}
	}
}

// readBundle waits for one request, and adds those that have arrived with it.
func (c *conn) readBundle(in *wire.Reader) (Bundle, error) {
	b := Bundle{from: c}
	for bytes := 0; ; {
		req := wire.NewRequest()
		size, err := in.Read(req)
		if err != nil {
			return b, err
		}
		if errno := req.Screen(); errno != 0 || req.Op == wire.Op_OP_PING {
			c.out.Send(&wire.Reply{Id: req.Id, Errno: uint32(errno)})
		} else {
			b.requests = append(b.requests, req)
		}
		if bytes += size; !in.Ready() || bytes >= maxBundleBytes || len(b.requests) == maxBundleRequests {
			return b, nil
		}
	}
}
