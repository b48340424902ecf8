package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"hamds/internal/config"
)

const pairText = `cluster: lab
credentials: pki
nodes:
  - {name: a, address: "127.0.0.1:1", data_dir: a}
  - {name: b, address: "127.0.0.1:2", data_dir: b}
targets:
  - {name: mdt0, journal: {type: disk, path: shared.img}}
`

func loadConfig(t *testing.T, text string) *config.Config {
	t.Helper()
	path := filepath.Join(t.TempDir(), "mdsd.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, err := config.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

// side is one node's answer, with its parts at hand for a case to change.
type side struct {
	*Answer
	peer   *PeerStatus
	target *TargetStatus
}

func healthy(cfg *config.Config, name, peer, role string) side {
	answer := &Answer{Status: NodeStatus{
		Name: name, ConfigHash: fmt.Sprintf("%016x", cfg.Fingerprint()), LinkUp: true,
		Peers: []PeerStatus{{Name: peer, Verdict: "healthy", Channels: map[string]string{"network": "up", "disk": "up"}}},
		Targets: []TargetStatus{{
			Name: "mdt0", Role: role, Epoch: 5, Holder: "a", Index: 100, Ready: true, Verdict: "healthy", Reason: name + " has its reason",
		}},
	}}
	return side{answer, &answer.Status.Peers[0], &answer.Status.Targets[0]}
}

func (s side) judge(verdict string, down ...string) {
	s.peer.Verdict, s.target.Verdict = verdict, verdict
	for _, kind := range down {
		s.peer.Channels[kind] = "down"
	}
}

func (s side) takeOver() { s.target.Role, s.target.Epoch, s.target.Holder = "active", 6, s.Status.Name }

func summary(s ClusterStatus) string {
	t := s.Targets[0]
	text := fmt.Sprintf("%s active=%s@%d %s (%s)", s.Health, t.Active, t.Epoch, t.Verdict, t.Reason)
	for _, standby := range t.Standbys {
		text += fmt.Sprintf(" %s:lag=%d,ready=%v", standby.Name, standby.Lag, standby.Ready)
	}
	for _, n := range s.Nodes {
		text += fmt.Sprintf(" %s%v", n.Name, n.Channels)
	}
	return text
}

func TestMerge(t *testing.T) {
	const allUp = " a{up none up} b{up none up}"
	for _, c := range []struct {
		name     string
		change   func(a, b side)
		want     string
		problems []string
	}{
		{"all is well", func(_, b side) { b.target.Index = 97 },
			"ok active=a@5 healthy (a has its reason) b:lag=3,ready=true" + allUp, nil},
		{"a standby answered later than the active", func(_, b side) { b.target.Index = 104 },
			"ok active=a@5 healthy (a has its reason) b:lag=0,ready=true" + allUp, nil},
		{"the standby is gone", func(a, b side) { b.Err = syscall.ECONNREFUSED; a.judge("peer-process", "network", "disk") },
			"degraded active=a@5 peer-process (a has its reason) a{up none down} b{down none down}",
			[]string{"b does not answer at 127.0.0.1:2 (connection refused); start mdsd", "no ready standby"}},
		{"nobody answers", func(a, b side) { a.Err, b.Err = errSilent, errors.New("remote error: tls: bad certificate") },
			"down active=@0 unknown (no node of mdt0 answers) a{down none down} b{down none down}",
			[]string{"mdt0 has no active node", "a does not answer", "copy of the credentials"}},
		{"a thawed node still calls itself active", func(_, b side) { b.takeOver() },
			"degraded active=b@6 healthy (b has its reason) a:lag=0,ready=false" + allUp, []string{"no ready standby"}},
		{"a higher claim is not yet served", func(_, b side) { b.takeOver(); b.target.Role = "claiming" },
			"down active=@6 healthy (b has its reason) a:lag=0,ready=false b:lag=0,ready=false" + allUp, []string{"b is taking over"}},
		{"the active cannot serve", func(a, b side) { a.target.Ready, a.target.Fault = false, "its journal hangs"; b.judge("peer-service") },
			"down active=@5 peer-service (a has its reason) a:lag=0,ready=false b:lag=0,ready=true" + allUp,
			[]string{"`hamonctl switchover --to b`", "its journal hangs"}},
		{"only the operator cannot reach the active", func(a, _ side) { a.Err = errSilent },
			"down active=@5 healthy (b has its reason) b:lag=0,ready=true" + allUp,
			[]string{"a held it last", "check the network to it"}},
		{"the active died during a pause", func(a, b side) { a.Err, b.target.Paused = errSilent, true; b.judge("peer-down", "network", "disk") },
			"down active=@5 peer-down (b has its reason) b:lag=0,ready=true a{down none down} b{up none down}",
			[]string{"`hamonctl resume`", "a does not answer"}},
		{"paused", func(a, _ side) { a.target.Paused = true },
			"degraded active=a@5 healthy (a has its reason) b:lag=0,ready=true" + allUp, []string{"is paused"}},
		{"one end misses a channel", func(_, b side) { b.judge("secondary-down", "disk") },
			"degraded active=a@5 secondary-down (b has its reason) b:lag=0,ready=true a{up none down} b{up none down}",
			[]string{"the disk heartbeat between a and b is down"}},
		{"a tie goes to the active", func(a, b side) {
			b.takeOver()
			a.target.Role = "standby"
			a.judge("network", "network")
			b.judge("network", "network")
		}, "degraded active=b@6 network (b has its reason) a:lag=0,ready=true a{down none up} b{down none up}",
			[]string{"the network between a and b is down"}},
		{"another config", func(_, b side) { b.Status.ConfigHash = "1234" },
			"degraded active=a@5 healthy (a has its reason) b:lag=0,ready=true" + allUp, []string{"b runs a config that differs from"}},
		{"warnings", func(a, b side) {
			a.target.Warnings, b.target.Warnings, b.Status.Warnings = []string{"nearly full"}, []string{"nearly full"}, []string{"a twin"}
		}, "degraded active=a@5 healthy (a has its reason) b:lag=0,ready=true" + allUp, []string{"mdt0: nearly full", "b: a twin"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			cfg := loadConfig(t, pairText)
			a, b := healthy(cfg, "a", "b", "active"), healthy(cfg, "b", "a", "standby")
			c.change(a, b)
			s := Merge(cfg, map[string]Answer{"a": *a.Answer, "b": *b.Answer})
			if got := summary(s); got != c.want {
				t.Errorf("\n got %s\nwant %s", got, c.want)
			}
			if len(s.Problems) != len(c.problems) {
				t.Fatalf("got problems %q, want %q", s.Problems, c.problems)
			}
			for i, want := range c.problems {
				if !strings.Contains(s.Problems[i], want) {
					t.Errorf("problem %q lacks %q", s.Problems[i], want)
				}
			}
			if watched := fmt.Sprint(s.Watched().Problems); strings.Contains(watched, "--watch") {
				t.Errorf("a watcher is told %s", watched)
			}
			if raw, err := json.Marshal(s); err != nil || strings.Contains(string(raw), "null") {
				t.Errorf("the JSON has a null (%v): %s", err, raw)
			}
		})
	}
}

func TestMergeOfOneTargetIgnoresAnother(t *testing.T) {
	cfg := loadConfig(t, pairText+"  - {name: mdt1, journal: {type: disk, path: shared.img}}\n")
	a, b := healthy(cfg, "a", "b", "active"), healthy(cfg, "b", "a", "standby")
	a.target.Paused = true
	answers := map[string]Answer{"a": *a.Answer, "b": *b.Answer}
	if s := Merge(cfg, answers); s.Health != HealthDown || !strings.HasPrefix(s.Problems[0], "mdt1 has no active") {
		t.Errorf("all targets: %s, %q", s.Health, s.Problems)
	}
	s := Merge(cfg, answers, "mdt0")
	if s.Health != HealthDegraded || len(s.Targets) != 1 || len(s.Problems) != 1 || !strings.Contains(s.Problems[0], "resume --target mdt0") {
		t.Errorf("mdt0 alone: %s, %q", s.Health, s.Problems)
	}
}

func TestPlan(t *testing.T) {
	s := ClusterStatus{
		Nodes: []ClusterNode{{Name: "a", Reachable: true}, {Name: "b", Reachable: true}, {Name: "c", Reachable: true}, {Name: "d"}, {Name: "e", Reachable: true}},
		Targets: []ClusterTarget{
			{Name: "mdt0", Active: "a", Standbys: []Standby{{Name: "b", Role: "loading"}, {Name: "c", Ready: true}}},
			{Name: "mdt1", Active: "a"},
		},
	}
	for _, c := range [][3]string{
		{"mdt0", "", "a>c"}, {"mdt0", "c", "a>c"}, {"mdt0", "a", "a>a"}, {"mdt0", "b", "its role is loading"},
		{"mdt0", "d", "does not answer"}, {"mdt0", "e", "does not run mdt0"}, {"mdt0", "z", "no node"},
		{"mdt1", "", "no ready standby"}, {"mdt9", "", "no target"},
	} {
		move, err := s.Plan(c[0], c[1])
		got := move.From + ">" + move.To
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, c[2]) {
			t.Errorf("Plan(%q, %q) gave %q, want %q", c[0], c[1], got, c[2])
		}
	}
}
