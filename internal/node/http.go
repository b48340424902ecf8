package node

import (
	"fmt"
	"net/http"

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
