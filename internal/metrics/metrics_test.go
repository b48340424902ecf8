package metrics

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/config"
	"hamds/internal/resource"
)

// standby is node b at record 40, whose active has reported on an epoch.
func standby(epoch, index uint64) Reading {
	return Reading{
		Config: &config.Config{},
		View:   heartbeat.View{Peers: []heartbeat.Peer{{Name: "a", Reports: []heartbeat.Report{{Target: "t", Epoch: epoch, Index: index}}}}},
		Status: admin.NodeStatus{Name: "b", Targets: []admin.TargetStatus{{Name: "t", Role: "standby", Holder: "a", Epoch: 3, Index: 40}}},
	}
}

// wantSamples returns the scrape, less the labels that every series of the target has.
func wantSamples(t *testing.T, tally *Tally, r Reading, samples ...string) string {
	t.Helper()
	w := httptest.NewRecorder()
	Handler("lab", "b", tally, func() Reading { return r }).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	text := strings.NewReplacer(`cluster="lab",`, "", `node="b",`, "", `target="t"`, "").Replace(w.Body.String())
	text = strings.ReplaceAll(text, ",}", "}")
	for _, sample := range samples {
		if !strings.Contains(text, "\n"+prefix+sample+"\n") {
			t.Errorf("%s is not in:\n%s", sample, text)
		}
	}
	return text
}

func TestLagIsAgainstTheHolderOfThisEpoch(t *testing.T) {
	wantSamples(t, NewTally(), standby(3, 100), "standby_lag_records{} 60")
	wantSamples(t, NewTally(), standby(3, 39), "standby_lag_records{} 0")
	wantSamples(t, NewTally(), standby(2, 100), "standby_lag_records{} 0")
}

func TestPhasesAreThoseOfTheLastTakeoverAlone(t *testing.T) {
	tally := NewTally()
	tally.Event(admin.Event{Kind: admin.EventTakeover, Target: "t", Code: "holder-dead", Phases: []admin.Phase{{Name: "detect", MS: 3000}}})
	tally.Event(admin.Event{Kind: admin.EventTakeover, Target: "t", Code: "released", Phases: []admin.Phase{{Name: "claim", MS: 250}}})
	wantSamples(t, tally, standby(3, 40),
		`takeover_phase_duration_seconds{phase="detect"} 0`, `takeover_phase_duration_seconds{phase="claim"} 0.25`,
		`takeovers_total{cause="holder-dead"} 1`, `takeovers_total{cause="released"} 1`, `takeovers_total{cause="resuming"} 0`)
}

func TestFailuresAreCounted(t *testing.T) {
	tally := NewTally()
	for _, code := range []string{resource.EventStarted, resource.EventFailed, resource.EventStuck} {
		tally.Event(admin.Event{Kind: admin.EventResource, Target: "t", Code: code})
	}
	tally.Event(admin.Event{Kind: admin.EventBackup, Target: "t", Code: "backup-failed"})
	wantSamples(t, tally, standby(3, 40), "resource_failures_total{} 2", `backups_total{result="failed"} 1`)
}

func TestDowntimeWaitsForTheJournal(t *testing.T) {
	r := standby(3, 40)
	if text := wantSamples(t, NewTally(), r); strings.Contains(text, "downtime") {
		t.Errorf("a node that is loading reports:\n%s", text)
	}
	r.Targets = map[string]Target{"t": {Totals: &admin.OutageTotals{Outages: 2, DownSeconds: 1.5}}}
	wantSamples(t, NewTally(), r, "outages_total{} 2", "downtime_seconds_total{} 1.5", "no_standby_seconds_total{} 0")
}

func TestNamesStayText(t *testing.T) {
	r := standby(3, 40)
	r.Status.Targets[0].Resources = []admin.ResourceStatus{{Name: "x\"} 1\nup{", State: "novel"}}
	wantSamples(t, NewTally(), r, `resource_state{resource="x\"} 1\nup{",state="novel"} 1`)
}
