package node

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"hamds/internal/admin"
	"hamds/internal/mds"
	"hamds/internal/pki"
	"hamds/internal/wire"
	"hamds/journal/raft"
)

const (
	handshakeTimeout = 10 * time.Second
	// maxHandshakes bounds the connections that have not yet proved who they are.
	maxHandshakes = 2048
	maxClients    = 20000
	acceptRetry   = 50 * time.Millisecond
)

// port shares the node's address among clients, peers and operators, by ALPN.
type port struct {
	*Node
	tls        *tls.Config
	handshakes chan struct{}
	clients    atomic.Int64
	operators  *connQueue
	refusals   throttle
}

func (n *Node) servePort(ctx context.Context) {
	p := &port{
		Node: n, tls: n.identity.ServerConfig(wire.ClientProtocol, wire.PeerProtocol, wire.RaftProtocol, wire.AdminProtocol),
		handshakes: make(chan struct{}, maxHandshakes), operators: newConnQueue(n.port.Addr()),
	}
	p.tls.GetConfigForClient = newTurnstile().admit
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(func() { n.serveHTTP(ctx, p.operators, admin.Handler(adminView{n}, allowOperator)) })
	context.AfterFunc(ctx, func() { _ = n.port.Close() })
	for ctx.Err() == nil {
		conn, err := n.port.Accept()
		if err != nil {
			if ctx.Err() == nil {
				p.refuse(n.port.Addr(), err)
				time.Sleep(acceptRetry)
			}
			continue
		}
		select {
		case p.handshakes <- struct{}{}:
			tasks.Go(func() { p.handle(ctx, conn) })
		default:
			p.refuse(conn.RemoteAddr(), fmt.Errorf("%d connections are already in their TLS handshake", maxHandshakes))
			_ = conn.Close()
		}
	}
}

func (p *port) handle(ctx context.Context, raw net.Conn) {
	wrapped := p.faults.Wrap(raw.(*net.TCPConn))
	conn := tls.Server(wrapped, p.tls)
	limited, cancel := context.WithTimeout(ctx, handshakeTimeout)
	err := conn.HandshakeContext(limited)
	cancel()
	<-p.handshakes
	var peer pki.Peer
	if err == nil {
		peer, err = pki.PeerOf(conn.ConnectionState())
	}
	protocol := conn.ConnectionState().NegotiatedProtocol
	if err == nil && (protocol == wire.AdminProtocol || protocol == "") {
		p.operators.push(conn)
		return
	}
	wrapped.Expose()
	if err == nil && protocol == wire.RaftProtocol && peer.Role == pki.RoleNode {
		p.report(ctx, raw.RemoteAddr(), raft.Accept(conn, p.member))
		return
	}

	defer raw.Close()
	defer context.AfterFunc(ctx, func() { _ = raw.Close() })()
	switch {
	case err != nil:
	case protocol == wire.ClientProtocol:
		err = p.serveClient(conn, peer)
	case peer.Role != pki.RoleNode:
		err = fmt.Errorf("the %s identity may not connect as a node", peer.Role)
	default:
		// A peer holds this open only to learn at once when the daemon exits.
		_, _ = io.CopyN(io.Discard, conn, 1)
	}
	p.report(ctx, raw.RemoteAddr(), err)
}

func (p *port) report(ctx context.Context, from net.Addr, err error) {
	// A port check connects and hangs up, which is not worth a line.
	if err != nil && ctx.Err() == nil && !errors.Is(err, io.EOF) && !errors.Is(err, syscall.ECONNRESET) && !errors.Is(err, syscall.EPIPE) {
		p.refuse(from, err)
	}
}

func (p *port) serveClient(conn net.Conn, peer pki.Peer) error {
	defer p.clients.Add(-1)
	if p.clients.Add(1) > maxClients {
		return mds.Refuse(conn, fmt.Errorf("%s already has %d client connections", p.self.Name, maxClients))
	}
	if peer.Role != pki.RoleClient {
		return mds.Refuse(conn, fmt.Errorf("the file system needs the client identity, and this is the %s's", peer.Role))
	}
	return mds.Serve(conn, func(name string) (*mds.Gate, error) {
		t, err := p.target(name)
		if err != nil {
			return nil, err
		}
		return t.Gate(), nil
	})
}

func (p *port) refuse(from net.Addr, cause error) {
	if skipped, ok := p.refusals.pass(); ok {
		p.log.Warn("refused a connection", "from", from.String(), "cause", cause.Error(), "unlogged", skipped)
	}
}

func allowOperator(r *http.Request) error {
	peer, err := pki.PeerOf(*r.TLS)
	if err == nil && peer.Role != pki.RoleOperator {
		err = fmt.Errorf("this needs the operator identity, and the certificate is the %s's", peer.Role)
	}
	return err
}

func (n *Node) serveHTTP(ctx context.Context, l net.Listener, handler http.Handler) {
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: handshakeTimeout, IdleTimeout: time.Minute, MaxHeaderBytes: 16 << 10,
		ErrorLog:    slog.NewLogLogger(n.log.Handler(), slog.LevelDebug),
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(l); ctx.Err() == nil {
		n.abort(fmt.Errorf("serving HTTP on %s: %w", l.Addr(), err))
	}
}

// connQueue is a listener that yields the connections pushed into it.
type connQueue struct {
	addr   net.Addr
	conns  chan net.Conn
	closed context.Context
	close  context.CancelFunc
}

func newConnQueue(addr net.Addr) *connQueue {
	q := &connQueue{addr: addr, conns: make(chan net.Conn)}
	q.closed, q.close = context.WithCancel(context.Background())
	return q
}

func (q *connQueue) push(conn net.Conn) {
	select {
	case q.conns <- conn:
	case <-q.closed.Done():
		_ = conn.Close()
	}
}

func (q *connQueue) Accept() (net.Conn, error) {
	select {
	case conn := <-q.conns:
		return conn, nil
	case <-q.closed.Done():
		return nil, net.ErrClosed
	}
}

func (q *connQueue) Addr() net.Addr { return q.addr }

func (q *connQueue) Close() error {
	q.close()
	return nil
}

// A throttle passes a burst of log lines each minute, and counts the rest.
type throttle struct {
	mu              sync.Mutex
	since           time.Time
	passed, skipped int
}

func (t *throttle) pass() (skipped int, ok bool) {
	const burst = 30
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.since) >= time.Minute {
		t.since, t.passed = time.Now(), 0
	}
	if t.passed++; t.passed > burst {
		t.skipped++
		return 0, false
	}
	skipped, t.skipped = t.skipped, 0
	return skipped, true
}
