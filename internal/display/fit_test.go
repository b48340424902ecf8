package display

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/internal/admin"
	"hamds/internal/terminal"
)

// largest is the largest cluster there can be, with all well.
func largest() admin.ClusterStatus {
	s := admin.ClusterStatus{Cluster: "lab", Health: admin.HealthOK}
	for i := range 16 {
		s.Nodes = append(s.Nodes, admin.ClusterNode{Name: fmt.Sprint("mds", i), Address: fmt.Sprintf("192.0.2.%d:7401", i), Reachable: true})
	}
	for i := range 64 {
		active := s.Nodes[i%16].Name
		s.Targets = append(s.Targets, admin.ClusterTarget{
			Name: fmt.Sprint("mdt", i), Active: active, Epoch: 1, Verdict: "healthy", Code: "serving", Standbys: []admin.Standby{{Name: s.Nodes[i%16^1].Name, Ready: true}},
			Resources: []admin.ClusterResource{{Node: active, ResourceStatus: admin.ResourceStatus{Name: "disk", State: "running"}}},
		})
	}
	return s
}

func wantFit(t *testing.T, s admin.ClusterStatus, wanted ...string) {
	t.Helper()
	const lines = 23
	got := Fit(terminal.New(nil), s, lines)
	if strings.Count(got, "\n") > lines || slices.ContainsFunc(wanted, func(text string) bool { return !strings.Contains(got, text) }) {
		t.Errorf("want %q in %d lines, got:\n%s", wanted, lines, got)
	}
}

func TestFitLeavesOutNothingThatFits(t *testing.T) {
	o := terminal.New(nil)
	if Fit(o, degraded(), 10) != Status(o, degraded()) || Fit(o, largest(), 0) != Status(o, largest()) {
		t.Error("the status was abridged")
	}
}

func TestFitCountsWhatIsWell(t *testing.T) {
	wantFit(t, largest(), "(57 more: all well", "(resources: all 64 run", "(9 more: all well")
}

func TestFitKeepsWhatIsWrong(t *testing.T) {
	s := largest()
	s.Nodes[15].Reachable, s.Targets[63].Active, s.Targets[40].Resources[0].State = false, "", "failed"
	wantFit(t, s, "\nmds15 ", "\nmdt63 ", "\nmdt40/disk ", "\nmdt63/disk ", "(62 more: all well")
}

func TestFitJoinsProblemsThatAreAlike(t *testing.T) {
	s := largest()
	for i, target := range s.Targets {
		s.Targets[i].Active = ""
		s.Problems = append(s.Problems, fmt.Sprintf("%s has no active node; run `hamonctl resume --target %[1]s`", target.Name))
	}
	for _, n := range s.Nodes {
		s.Problems = append(s.Problems, fmt.Sprintf("%s does not answer at %s; start it", n.Name, n.Address))
	}
	s.Problems = append(s.Problems, "mdt7 has another fault")
	wantFit(t, s, "--target mdt0` (likewise mdt1, mdt2, mdt3 and 60 more)", "start it (likewise mds1, mds2, mds3 and 12 more)", "! mdt7 has another fault\n", "not well")
}

func TestFitCountsTheProblemsThatItDrops(t *testing.T) {
	s := largest()
	for i := range 100 {
		s.Problems = append(s.Problems, fmt.Sprint("fault ", i))
	}
	wantFit(t, s, "! fault 0\n", "! fault 11\n    (88 more; --all")
}

func TestTrailKeepsTheLastMoves(t *testing.T) {
	var trail Trail
	s, at := degraded(), time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	for _, step := range []struct {
		active string
		epoch  uint64
	}{{"a", 1}, {"b", 2}, {"", 2}, {"", 3}, {"a", 3}, {"a", 3}, {"a", 5}} {
		s.Targets[0].Active, s.Targets[0].Epoch, at = step.active, step.epoch, at.Add(time.Second)
		trail.See(s, at)
	}
	const want = "12:00:03  mdt0: no active answers\n12:00:05  mdt0: served by a\n12:00:07  mdt0: served by a\n"
	if got := trail.Text(terminal.New(nil)); got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
}
