package monitoring

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// planSite has all that there is a metric for: mdt0 is on a disk, with a resource, and
// mdt1 on Raft.
func planSite(t *testing.T) (*testbed.Cluster, *testbed.PDU) {
	c := testbed.New(t, testbed.Options{
		Nodes: 2, Witnesses: 1, Heartbeat: testbed.Steady,
		Targets: []testbed.Target{{Name: "mdt0"}, {Name: "mdt1", Journal: testbed.Raft}},
		YAML:    fmt.Sprintf("backup: {destinations: [%q]}", "file://"+t.TempDir()),
	})
	c.NewStubs()
	pdu := c.NewPDU("pdu")
	fence := "fence: [" + pdu.Level() + "]"
	c.Options.NodeYAML = map[string]string{"mds1": fence, "mds2": fence}
	c.Options.Targets[0].YAML = fmt.Sprintf("restart_grace: 1s\nresources: [{name: disk, type: ocf, agent: %q}]\n", testbed.StubAgent)
	c.WriteConfig()
	return c, pdu
}

// load holds a lock, and creates files at a gentle pace until the test ends.
func load(t *testing.T, c *testbed.Cluster, target string) {
	user := c.Client(target)
	root, err := user.Resolve(c.Context(), "/")
	rig.Must(t, err)
	file, err := user.Create(c.Context(), root.Ino, "locked", 0o644)
	rig.Must(t, err)
	_, err = user.Lock(c.Context(), file.Ino, client.LockOptions{})
	rig.Must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	t.Cleanup(func() { stop(); running.Wait() })
	running.Go(func() {
		for i, pace := 0, time.Tick(20*time.Millisecond); ctx.Err() == nil; i++ {
			if _, err := user.Create(ctx, root.Ino, fmt.Sprint(i), 0o644); err != nil && ctx.Err() == nil {
				t.Errorf("creating file %d: %v", i, err)
				return
			}
			<-pace
		}
	})
}

func TestPrometheusFollowsAFailover(t *testing.T) {
	t.Parallel()
	c, pdu := planSite(t)
	p := startPrometheus(t, c)
	c.StartAll()
	load(t, c, "mdt0")

	p.await(`count(time() - max by (target) (hamds_backup_verified_timestamp_seconds) < 300) == 2`)
	p.await(`hamds_backups_total{result="verified"} > 0`)
	p.await(`sum(hamds_raft_voting) == 3 and sum(hamds_raft_leader) == 1 and count(hamds_outages_total) == 4`)
	// These must be scraped before they rise, or the increases below would be lost.
	p.await(`count(hamds_takeovers_total{target="mdt0", cause="holder-dead"}) == 2 and count(hamds_fences_total{result="fenced"}) == 6`)
	var scraped string
	for _, n := range c.Nodes {
		_, text := n.Get("/metrics")
		promtool(t, text, "check", "metrics")
		scraped += text
	}
	checkNames(t, scraped)

	old, next := c.Pair("mdt0")
	pdu.SetBroken(true)
	old.Kill()
	p.await(`ALERTS{alertname="HamdsFenceFailing", alertstate="firing", cluster=%q, node=%q}`, c.Config.Cluster, next.Name)
	p.await(`ALERTS{alertname="HamdsNoActive", target="mdt0"}`)
	pdu.SetBroken(false)
	for _, expr := range []string{
		`hamds_target_active{NEXT} == 1`,
		`hamds_target_role{NEXT, role="active"} == 1`,
		`hamds_resource_state{NEXT, resource="disk", state="running"} == 1`,
		`hamds_locks{NEXT} == 1`,
		`delta(hamds_target_epoch{NEXT}[5m]) > 0`,
		`increase(hamds_takeovers_total{NEXT, cause="holder-dead"}[5m]) > 0`,
		`hamds_takeover_phase_duration_seconds{NEXT, phase="fence"} > 0`,
		`increase(hamds_journal_commit_duration_seconds_count{NEXT}[5m]) > 0`,
		`increase(hamds_outages_total{NEXT}[5m]) > 0`,
		`count(increase(hamds_fences_total{OLD, result=~"fenced|failed"}[5m]) > 0) == 2`,
		`ALERTS{alertname="HamdsNodeDown", OLD}`,
		`ALERTS{alertname="HamdsNoStandby", target="mdt0"}`,
		`ALERTS{alertname="HamdsRaftVoterMissing", target="mdt1"}`,
		`ALERTS{alertname="HamdsScrapeFailing"}`,
		`vector(1) unless on () ALERTS{severity="critical"}`,
	} {
		p.await("%s", strings.NewReplacer("NEXT", fmt.Sprintf(`node=%q, target="mdt0"`, next.Name), "OLD", fmt.Sprintf("peer=%q", old.Name)).Replace(expr))
	}
	checkDashboard(t, p, c.Config.Cluster)

	old.Start()
	// The node that was down reads the same account, and never shows less of it.
	p.await(`count(hamds_downtime_seconds_total{target="mdt0"} > 0) == 2 and stddev(hamds_downtime_seconds_total{target="mdt0"}) == 0`)
	if resets := p.query(`resets(hamds_downtime_seconds_total[5m]) > 0`); len(resets) > 0 {
		t.Errorf("the downtime has gone back: %v", resets)
	}
	// On a busy machine commits are slow in earnest.
	p.await(`vector(1) unless on () ALERTS{alertname!="HamdsSlowCommits"}`)
	c.KillAll()
	p.await(`ALERTS{alertname="HamdsClusterSilent", cluster=%q}`, c.Config.Cluster)
}

// checkNames compares the metrics that exist with those that the manual and the rules name.
func checkNames(t *testing.T, scraped string) {
	t.Helper()
	live := captures(`(?m)^# TYPE (hamds_\w+)`, scraped)
	if documented := captures("(?m)^\\| `(hamds_\\w+)`", read(t, metricsPage)); !slices.Equal(documented, live) {
		t.Errorf("the manual has the metrics\n%q, and the daemons\n%q", documented, live)
	}
	for _, r := range rules(t) {
		for _, name := range captures(`(hamds_\w+)`, r.Expr) {
			if !slices.Contains(live, strings.TrimSuffix(name, "_bucket")) {
				t.Errorf("%s uses %s, which no daemon has", r.Alert, name)
			}
		}
	}
}

// checkDashboard fills in the variables as Grafana would.
func checkDashboard(t *testing.T, p prometheus, cluster string) {
	t.Helper()
	fill := strings.NewReplacer("$cluster", cluster, "$target", ".+", "$__rate_interval", "1m", "$__range_s", "3600", "$__range", "1h").Replace
	board, first := loadDashboard(t), map[string]float64{}
	for _, v := range board.Templating.List {
		if v.Type == "query" {
			series := captures(`^label_values\((.*), `+v.Name+`\)$`, v.Query)
			if len(series) != 1 || p.await("%s", fill(series[0]))[0].labels[v.Name] == "" {
				t.Errorf("the variable %s gets no values from %s", v.Name, v.Query)
			}
		}
	}
	for _, panel := range board.Panels {
		for _, q := range panel.Targets {
			got := p.await("%s", fill(q.Expr))[0]
			first[panel.Title] = got.value
			for _, label := range captures(`{{(\w+)}}`, q.LegendFormat) {
				if got.labels[label] == "" {
					t.Errorf("the legend of %s has the label %s, which %v lacks", panel.Title, label, got.labels)
				}
			}
		}
	}
	if down := first["Downtime"]; down <= 0 || math.Abs(first["Availability"]-(1-down/3600)) > 0.01 || first["Ready standbys"] != 0 {
		t.Errorf("with one node of the pair left, the panels show %v", first)
	}
}
