package failover

import (
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/heartbeat"
)

// place carries out the verbs of a script that bear on where a target may go.
func (w *world) place(n *node, verb string) error {
	switch verb {
	case "is-drained":
		w.drained = append(w.drained, n.name)
	case "is-undrained":
		w.drained = slices.DeleteFunc(slices.Clone(w.drained), func(name string) bool { return name == n.name })
	case "diverges":
		n.diverged = true
	case "may-run-one":
		n.machine.policy.Caps = map[string]int{n.name: 1}
	case "gains-a-target":
		n.others++
	case "loses-a-target":
		n.others--
	default:
		return n.host.do(verb)
	}
	return nil
}

// A scene is what node b knows as it decides about t2, of the targets t0 to t3.
// All may run on a, b, c and d, in that order, and start as ready standbys there.
type scene struct {
	policy Policy
	obs    Observation
}

func newScene() *scene {
	nodes := []string{"a", "b", "c", "d"}
	s := &scene{policy: Policy{Target: "t2", Self: "b", Nodes: nodes, Caps: map[string]int{}, Turns: 1}}
	var reports []heartbeat.Report
	for _, target := range []string{"t0", "t1", "t2", "t3"} {
		s.policy.Layouts = append(s.policy.Layouts, Layout{target, nodes})
		reports = append(reports, heartbeat.Report{Target: target, Role: heartbeat.Standby, Ready: true, Epoch: 1})
	}
	s.obs.Own = slices.Delete(slices.Clone(reports), 2, 3)
	for _, name := range []string{"a", "c", "d"} {
		s.obs.View.Peers = append(s.obs.View.Peers, heartbeat.Peer{Name: name, Verdict: heartbeat.Healthy, Heard: true, Reports: slices.Clone(reports)})
	}
	return s
}

func (s *scene) peer(name string) *heartbeat.Peer {
	return &s.obs.View.Peers[slices.IndexFunc(s.obs.View.Peers, func(p heartbeat.Peer) bool { return p.Name == name })]
}

func (s *scene) report(target, node string) *heartbeat.Report {
	reports := s.obs.Own
	if node != s.policy.Self {
		reports = s.peer(node).Reports
	}
	return &reports[slices.IndexFunc(reports, func(r heartbeat.Report) bool { return r.Target == target })]
}

func TestRanked(t *testing.T) {
	for _, c := range []struct {
		name string
		// actives has the nodes of t0, t1 and t3, with - for none.
		actives string
		change  func(*scene)
		want    string
	}{
		{"the idle spare comes first", "abc", nil, "dabc"},
		{"equals go by preference", "ddd", nil, "abcd"},
		{"the busiest comes last", "aab", nil, "cdba"},
		{"earlier targets that need a node are placed first", "--a", nil, "dabc"},
		{"a later one is not", "cd-", nil, "abcd"},
		{"an earlier target goes only where it is ready", "-aa", func(s *scene) { s.report("t0", "b").Ready = false }, "bdca"},
		{"a dead node's targets need a node", "aad", func(s *scene) { s.peer("a").Verdict = heartbeat.PeerDown }, "abcd"},
		{"so does one whose journal has failed", "abc", func(s *scene) { s.report("t0", "a").Fault, s.report("t0", "a").Ready = heartbeat.JournalHung, false }, "abcd"},
		{"a target on offer counts where it is going", "abc", func(s *scene) { s.report("t0", "a").Offer = "d" }, "abcd"},
		{"a deposed active does not count", "dbc", func(s *scene) {
			s.report("t0", "a").Role, s.report("t0", "a").Epoch = heartbeat.Active, 2
		}, "dabc"},
		{"a node at its cap comes after a busier one", "aab", func(s *scene) { s.policy.Caps["b"] = 1 }, "cdab"},
	} {
		s := newScene()
		for i, target := range []string{"t0", "t1", "t3"} {
			if node := c.actives[i : i+1]; node != "-" {
				s.report(target, node).Role = heartbeat.Active
			}
		}
		if c.change != nil {
			c.change(s)
		}
		m := &Machine{policy: s.policy, obs: s.obs}
		if got := strings.Join(m.ranked(), ""); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func TestTakeTurn(t *testing.T) {
	writing := func(s *scene) { s.report("t3", "c").Flags = hasTurn }
	for _, c := range []struct {
		name   string
		change func(*scene)
		want   bool
	}{
		{"nobody else wants one", func(*scene) {}, true},
		{"another node is writing", writing, false},
		{"this node is writing another target's", func(s *scene) { s.report("t3", "b").Flags = hasTurn }, false},
		{"an earlier target waits", func(s *scene) { s.report("t1", "d").Flags = wantsTurn }, false},
		{"a later target waits", func(s *scene) { s.report("t3", "a").Flags = wantsTurn }, true},
		{"an earlier node of this target waits", func(s *scene) { s.report("t2", "a").Flags = wantsTurn }, false},
		{"a later node of this target waits", func(s *scene) { s.report("t2", "c").Flags = wantsTurn }, true},
		{"one of two turns is free", func(s *scene) { writing(s); s.policy.Turns = 2 }, true},
		{"the second turn is spoken for", func(s *scene) { writing(s); s.policy.Turns, s.report("t0", "a").Flags = 2, wantsTurn }, false},
		{"the writer is dead", func(s *scene) { writing(s); s.peer("c").Verdict = heartbeat.PeerDown }, true},
		{"the writer has missed beats", func(s *scene) { writing(s); s.peer("c").Tier = 2 }, true},
		{"one of its beats is late", func(s *scene) { writing(s); s.peer("c").Tier = 1 }, false},
		{"the writer's journal hangs", func(s *scene) { writing(s); s.report("t3", "c").Fault = heartbeat.JournalHung }, true},
		{"none is due", func(s *scene) { s.obs.Checkpointing = NoCheckpoint }, false},
		{"one is under way", func(s *scene) { s.obs.Checkpointing = HasTurn }, false},
	} {
		s := newScene()
		s.obs.Checkpointing = WantsTurn
		c.change(s)
		m := New(s.policy)
		if m.Step(s.obs).Checkpoint {
			t.Errorf("%s: a turn is taken before the others can have heard the wish", c.name)
		}
		s.obs.Now = time.Second
		d := m.Step(s.obs)
		flags := map[Checkpointing]uint32{WantsTurn: wantsTurn, HasTurn: hasTurn}[s.obs.Checkpointing]
		if d.Checkpoint != c.want || d.Report.Flags != flags {
			t.Errorf("%s: the turn is %v and the flags %#x, want %v and %#x", c.name, d.Checkpoint, d.Report.Flags, c.want, flags)
		}
	}
}
