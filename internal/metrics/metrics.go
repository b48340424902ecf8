// Package metrics is what a node tells Prometheus. It runs no timer: a scrape reads the
// node's status, so the two never disagree, and all else is counted as it happens.
//
// Every series has the labels cluster and node. Each exists, at zero, from the first
// scrape, since a rate cannot see the step by which a series appears.
package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/config"
)

const prefix = "hamds_"

// A Reading is a node at the moment of a scrape.
type Reading struct {
	Config *config.Config
	Status admin.NodeStatus
	View   heartbeat.View
	// Targets has an entry for each of Status.Targets.
	Targets map[string]Target
}

// Target is what a target's status leaves out.
type Target struct {
	Serving                   bool
	Connections               int
	Changes, Queries, Records uint64
	// Totals is nil until the node has read its journal to the end. Before that they
	// would pass for counters that were reset, and then for new outages.
	Totals *admin.OutageTotals
}

// Handler serves the metrics of one node, and calls read for each scrape.
func Handler(cluster, node string, tally *Tally, read func() Reading) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	prometheus.WrapRegistererWith(prometheus.Labels{"cluster": cluster, "node": node}, registry).MustRegister(collector{tally, read})
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
}

type collector struct {
	tally *Tally
	read  func() Reading
}

// Describe sends nothing: which series exist depends on the config in force.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	r, s := c.read(), series{out: out}
	collectNode(s, r)
	for _, t := range r.Status.Targets {
		collectTarget(s.with("target", t.Name), r, t)
		collectBackups(s.with("target", t.Name), r.Config, t.Backups)
	}
	c.tally.collect(out, r.Status)
}
