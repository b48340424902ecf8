package node

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"hamds/internal/metrics"
)

// publicRoutes are those of the plain HTTP port, which change nothing.
func (n *Node) publicRoutes() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", metrics.Handler(n.cfg.Load().Cluster, n.self.Name, n.tally, n.reading))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if !n.Progressing() {
			http.Error(w, "the daemon is not making progress", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	mux.HandleFunc("GET /active/{target}", func(w http.ResponseWriter, r *http.Request) {
		switch t, err := n.target(r.PathValue("target")); {
		case err != nil:
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		case !t.Serving():
			http.Error(w, t.Status().Reason, http.StatusServiceUnavailable)
		default:
			fmt.Fprintln(w, "active")
		}
	})
	return mux
}

// Progressing reports whether the heartbeats and every target's decisions are
// running. A fault that the daemon is reporting does not count against it.
func (n *Node) Progressing() bool {
	n.monitor.View() // It does not return while the heartbeats are stuck.
	for _, t := range n.targets() {
		if !t.Progressing() {
			return false
		}
	}
	return true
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
