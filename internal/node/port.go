package node

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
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

func (n *Node) dialPeer(ctx context.Context, name string) (net.Conn, error) {
	return n.dial(ctx, name, wire.PeerProtocol)
}

func (n *Node) dial(ctx context.Context, name, protocol string) (net.Conn, error) {
	peer, known := n.cfg.Load().Node(name)
	if !known {
		return nil, fmt.Errorf("the config has no node %.64q", name)
	}
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", peer.Address)
	if err != nil {
		return nil, err
	}
	wrapped := n.faults.Wrap(raw.(*net.TCPConn))
	conn := tls.Client(wrapped, n.identity.ClientConfig(name, protocol))
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = raw.Close()
		return nil, err
	}
	wrapped.Expose()
	return conn, nil
}
