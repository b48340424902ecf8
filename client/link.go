package client

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"time"

	"hamds/internal/wire"
)

const (
	dialTimeout = 2 * time.Second
	// A connection is pinged, and dropped after a long silence, only so that one
	// to a rebooted host is renewed. A failover never waits for this.
	pingEvery  = 2 * time.Second
	maxSilence = 10 * time.Second
	// The pause between attempts to connect doubles up to one of these.
	minRetry       = 5 * time.Millisecond
	maxRetry       = 500 * time.Millisecond
	maxRetryUrgent = 100 * time.Millisecond
)

var (
	errConnecting = errors.New("connecting")
	errReplaced   = errors.New("it serves from a journal that a restore has replaced")
	errStandby    = errors.New("not active")
)

// A refusal is a node's word that it will not serve this client.
type refusal struct{ cause string }

func (r *refusal) Error() string { return r.cause }

// A link keeps one node connected.
type link struct {
	router  *router
	address string
	retry   chan struct{}

	// These need router.mu.
	out                *wire.Writer
	epoch, incarnation uint64
	trouble            error
}

// send needs router.mu. If the writer fails, the connection ends and the
// request goes out again on the next.
func (l *link) send(req *wire.Request) {
	if len(l.router.pending) == 1 {
		l.out.SendAlone(wire.AppendFrame(nil, req))
	} else {
		l.out.Send(req)
	}
}

func (l *link) run() {
	r := l.router
	for pause := minRetry; r.ctx.Err() == nil; pause *= 2 {
		began := time.Now()
		err := classify(l.connect())
		if time.Since(began) > maxRetry {
			pause = minRetry
		}

		r.mu.Lock()
		l.trouble = err
		r.lose(l)
		r.failIfRefused()
		pause = min(pause, maxRetry)
		if r.active == nil && len(r.pending) > 0 {
			pause = min(pause, maxRetryUrgent)
		}
		r.mu.Unlock()

		select {
		case <-time.After(pause):
		case <-l.retry:
		case <-r.ctx.Done():
		}
	}
}

// classify turns a failure of either side's certificate into a refusal.
func classify(err error) error {
	op, isOp := errors.AsType[*net.OpError](err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	if untrusted || isOp && op.Op == "remote error" {
		return &refusal{err.Error() + ": are these the cluster's credentials?"}
	}
	return err
}

// dial gives up soon on a host that does not answer, but waits for one that is busy:
// abandoned handshakes would only make it busier.
func (l *link) dial() (*tls.Conn, error) {
	r := l.router
	raw, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(r.ctx, "tcp", l.address)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(r.ctx, maxSilence)
	defer cancel()
	conn := tls.Client(raw, r.tls)
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = raw.Close()
		return nil, err
	}
	return conn, nil
}

// connect serves one connection and returns what ended it.
func (l *link) connect() error {
	r := l.router
	conn, err := l.dial()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(r.ctx)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer cancel()
	// Closing the TLS layer would first wait to say goodbye.
	context.AfterFunc(ctx, func() { _ = conn.NetConn().Close() })

	out := wire.NewWriter(conn, wire.RequestBacklog)
	out.Send(&wire.Hello{Target: r.target})
	r.mu.Lock()
	l.out = out
	r.mu.Unlock()
	tasks.Go(func() {
		defer cancel()
		_ = out.Run(ctx) // The reader reports how the connection ended.
	})
	tasks.Go(func() {
		for tick := time.Tick(pingEvery); ctx.Err() == nil; {
			select {
			case <-tick:
				out.Send(&wire.Request{Op: wire.Op_OP_PING})
			case <-ctx.Done():
			}
		}
	})
	return l.receive(conn)
}

func (l *link) receive(conn net.Conn) error {
	in := wire.NewReader(conn)
	var replies []*wire.Reply
	var finished []*call
	for {
		if err := conn.SetReadDeadline(time.Now().Add(maxSilence)); err != nil {
			return err
		}
		for replies = replies[:0]; len(replies) == 0 || in.Ready(); {
			reply, err := readReply(in)
			if err != nil {
				return err
			}
			if cause := reply.Notice.GetRefusal(); cause != "" {
				return &refusal{cause}
			}
			replies = append(replies, reply)
		}
		finished = l.router.deliverAll(l, replies, finished)
	}
}
