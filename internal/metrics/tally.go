package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"hamds/failover"
	"hamds/internal/admin"
	"hamds/internal/resource"
)

// FenceResult is how an attempt to fence a node ended.
type FenceResult string

// The results. An attempt that was called off has none.
const (
	Fenced      FenceResult = "fenced"
	FenceFailed FenceResult = "failed"
	// FenceConfirmed is the operator's word that the node is off.
	FenceConfirmed FenceResult = "confirmed"
)

var (
	fenceResults   = []FenceResult{Fenced, FenceFailed, FenceConfirmed}
	takeoverCauses = []failover.Code{
		failover.FirstStart, failover.Resuming, failover.Released, failover.HolderDead, failover.HolderFailed, failover.HolderIdle, failover.TakeoverAsked,
	}
	takeoverPhases = []string{"detect", "claim", "replay", "fence", "start", "announce"}
	// backupResults is by the code of the event.
	backupResults = map[string]string{"backup-verified": "verified", "backup-incomplete": "incomplete", "backup-failed": "failed"}
	// commitBuckets reach from a battery-backed cache to a path that is failing over.
	commitBuckets = []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, 1, 5}
)

// Tally counts what happens between scrapes. It is safe for concurrent use, and never blocks.
type Tally struct {
	commits                                      *prometheus.HistogramVec
	phases                                       *prometheus.GaugeVec
	takeovers, fences, backups, resourceFailures *prometheus.CounterVec
}

// NewTally returns one at zero.
func NewTally() *Tally {
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: prefix + name, Help: help}, labels)
	}
	return &Tally{
		commits: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: prefix + "journal_commit_duration_seconds", Help: "How long this node's records took to commit.", Buckets: commitBuckets,
		}, []string{"target"}),
		phases: prometheus.NewGaugeVec(prometheus.GaugeOpts{
			Name: prefix + "takeover_phase_duration_seconds", Help: "How long each phase of this node's last takeover took.",
		}, []string{"target", "phase"}),
		takeovers:        counter("takeovers_total", "Takeovers that this node has completed.", "target", "cause"),
		fences:           counter("fences_total", "This node's attempts to fence a peer.", "peer", "result"),
		backups:          counter("backups_total", "Backups that this node has attempted.", "target", "result"),
		resourceFailures: counter("resource_failures_total", "Failures of the target's external resources on this node.", "target"),
	}
}

// OnCommit returns the function to be told how long each of a target's records took.
func (t *Tally) OnCommit(target string) func(time.Duration) {
	commits := t.commits.WithLabelValues(target)
	return func(took time.Duration) { commits.Observe(took.Seconds()) }
}

// Fence counts an attempt to fence a peer.
func (t *Tally) Fence(peer string, result FenceResult) {
	t.fences.WithLabelValues(peer, string(result)).Inc()
}

// Event counts one of this node's own events, if it is of a kind that is counted.
func (t *Tally) Event(e admin.Event) {
	switch {
	case e.Kind == admin.EventTakeover:
		t.takeovers.WithLabelValues(e.Target, e.Code).Inc()
		// A phase that this takeover had no need of must not keep an earlier one's time.
		seconds := map[string]float64{}
		for _, name := range takeoverPhases {
			seconds[name] = 0
		}
		for _, p := range e.Phases {
			seconds[p.Name] += p.MS / 1000
		}
		for name, took := range seconds {
			t.phases.WithLabelValues(e.Target, name).Set(took)
		}
	case e.Kind == admin.EventBackup && backupResults[e.Code] != "":
		t.backups.WithLabelValues(e.Target, backupResults[e.Code]).Inc()
	case e.Kind == admin.EventResource && (e.Code == resource.EventFailed || e.Code == resource.EventStuck):
		t.resourceFailures.WithLabelValues(e.Target).Inc()
	}
}

// collect first makes whichever series the config in force calls for.
func (t *Tally) collect(out chan<- prometheus.Metric, st admin.NodeStatus) {
	for _, p := range st.Peers {
		for _, result := range fenceResults {
			t.fences.WithLabelValues(p.Name, string(result))
		}
	}
	for _, target := range st.Targets {
		for _, cause := range takeoverCauses {
			t.takeovers.WithLabelValues(target.Name, string(cause))
		}
		for _, phase := range takeoverPhases {
			t.phases.WithLabelValues(target.Name, phase)
		}
		if len(target.Resources) > 0 {
			t.resourceFailures.WithLabelValues(target.Name)
		}
		if len(target.Backups) > 0 {
			for _, result := range backupResults {
				t.backups.WithLabelValues(target.Name, result)
			}
		}
	}
	for _, c := range []prometheus.Collector{t.commits, t.phases, t.takeovers, t.fences, t.backups, t.resourceFailures} {
		c.Collect(out)
	}
}
