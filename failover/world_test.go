package failover

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"hamds/heartbeat"
	"hamds/journal"
)

// A world is a cluster of machines round an ideal journal and ideal heartbeats.
// The script sets the verdicts, since reaching them is not the machine's job.
type world struct {
	now    time.Duration
	timing heartbeat.Timing
	nodes  []*node
	out    strings.Builder

	epoch, index      uint64
	holder, successor string
	released, paused  bool
	drained           []string

	policy    Policy
	holdings  []Holding
	violation string
}

type node struct {
	name    string
	machine *Machine // nil while the daemon is down
	frozen  bool
	role    heartbeat.Role
	fault   heartbeat.Fault
	// loading keeps it from becoming a standby, and apart from seeing the journal.
	loading, apart, linkDown bool
	diverged                 bool
	// restored says that the journal which it has apart was made from a backup.
	restored bool
	// others is how many other targets it runs.
	others   int
	epoch    uint64
	request  Request
	verdicts map[string]heartbeat.Verdict
	report   *heartbeat.Report
	said     Reason

	beatAt time.Duration
	retry  uint64
	supervisor
	// host outlives the daemon.
	host *host
}

const tick = 50 * time.Millisecond

var causes = map[heartbeat.Verdict]heartbeat.Cause{
	heartbeat.LocalNIC: heartbeat.LinkDown, heartbeat.PeerNIC: heartbeat.PeerLinkDown, heartbeat.Network: heartbeat.NetworkSilent,
	heartbeat.PeerDown: heartbeat.Silent, heartbeat.PeerProcess: heartbeat.Refused, heartbeat.SecondaryDown: heartbeat.SerialSilent,
}

func (w *world) node(name string) *node {
	return w.nodes[slices.IndexFunc(w.nodes, func(n *node) bool { return n.name == name })]
}

func (w *world) start(n *node) {
	var names []string
	for _, other := range w.nodes {
		names = append(names, other.name)
		delete(other.verdicts, n.name)
	}
	policy := w.policy
	policy.Target, policy.Self, policy.Nodes, policy.Timing = "mdt0", n.name, names, w.timing
	policy.ObserveOnly = policy.ObserveOnly || n.host.observes
	*n = node{
		name: n.name, loading: n.loading, apart: n.apart, restored: n.restored, verdicts: map[string]heartbeat.Verdict{},
		machine: New(policy), host: n.host,
	}
	for _, other := range w.nodes {
		if other.machine == nil {
			n.verdicts[other.name] = heartbeat.Unknown
		}
	}
}

func (w *world) observe(n *node) Observation {
	obs := Observation{
		Now: w.now, Role: n.role, Fault: n.fault, CaughtUp: !n.loading, Request: n.request, View: heartbeat.View{LinkUp: !n.linkDown},
	}
	if !n.apart {
		obs.Index, obs.Epoch, obs.Holder, obs.Released, obs.Successor, obs.Paused = w.index, w.epoch, w.holder, w.released, w.successor, w.paused
		obs.Recorded, obs.Holdings, obs.Drained = true, w.holdings, w.drained
	}
	if n.restored {
		obs.Index = journal.Leap
	}
	obs.Diverged, obs.Own = n.diverged, slices.Repeat([]heartbeat.Report{{Role: heartbeat.Active}}, n.others)
	obs.Resources, obs.Fenced, obs.FenceTrouble, obs.HoldTrouble, obs.Request.Retry = n.resources, n.fenced, n.fenceTrouble, n.host.holdTrouble, n.retry
	for _, other := range w.nodes {
		p := heartbeat.Peer{Name: other.name, Verdict: heartbeat.Healthy}
		if v, set := n.verdicts[other.name]; set {
			p.Verdict, p.Cause = v, causes[v]
		}
		p.Silence = w.now - other.beatAt
		if p.Heard = p.Verdict != heartbeat.Unknown; p.Heard && other.report != nil {
			p.Reports = []heartbeat.Report{*other.report}
		}
		if other != n {
			obs.View.Peers = append(obs.View.Peers, p)
		}
	}
	return obs
}

func (w *world) run(d time.Duration) {
	for end := w.now + d; w.now < end; w.now += tick {
		// The less preferred node always has the first word.
		for _, n := range slices.Backward(w.nodes) {
			if n.machine != nil && !n.frozen {
				w.step(n)
				w.checkExclusion()
			}
		}
	}
}

func (w *world) step(n *node) {
	if !n.host.mute {
		n.beatAt = w.now
	}
	inTerm := n.role == heartbeat.Active || n.role == heartbeat.Starting
	if inTerm && n.epoch != w.epoch && n.fault == heartbeat.NoFault {
		n.role = heartbeat.Standby
	}
	if n.role == heartbeat.Active && n.fault == heartbeat.NoFault && w.now%time.Second == 0 {
		w.index++
	}
	d := n.machine.Step(w.observe(n))
	if !n.host.mute {
		n.report = &d.Report
	}
	action := [...]string{Claim: "CLAIM ", Release: "RELEASE ", Refuse: "REFUSE ", Hold: "HOLD ", Serve: "SERVE "}[d.Action]
	if n.fault != heartbeat.NoFault || n.epoch != w.epoch && d.Action != Claim || d.Action == Hold && n.host.holdTrouble != "" {
		action, d.Action = "", Wait
	}
	if action != "" || d.Reason != n.said && d.Reason.Code != Loading {
		fmt.Fprintf(&w.out, "  %7.2fs %s%s (%s)\n", w.now.Seconds(), action, d.Reason, strings.TrimSpace(string(d.Reason.Code)+" "+string(d.Reason.Verdict)))
	}
	n.said = d.Reason
	switch {
	case d.Action == Claim:
		w.epoch, w.holder, w.released, w.successor = w.epoch+1, n.name, false, ""
		n.role, n.epoch, n.request.Takeover = heartbeat.Active, w.epoch, false
		if w.policy.HasResources {
			n.role = heartbeat.Starting
		}
		w.holdings = slices.DeleteFunc(slices.Clone(w.holdings), func(h Holding) bool { return n.host.observes && h.Node == n.name })
	case d.Action == Hold:
		w.holdings = []Holding{{n.name, w.epoch}}
	case d.Action == Serve:
		n.role = heartbeat.Active
	case d.Action == Release:
		w.holdings = slices.DeleteFunc(slices.Clone(w.holdings), func(h Holding) bool { return d.Clean && h.Node == n.name })
		w.released, w.successor, n.role, n.request.Switchover = true, d.Successor, heartbeat.Standby, false
	case d.Action == Refuse:
		n.request.Switchover = false
	case n.role == heartbeat.Loading && !n.loading:
		n.role = heartbeat.Standby
	}
	if w.policy.HasResources {
		w.supervise(n, d)
	}
}

// do carries out one line of a script.
func (w *world) do(words []string) error {
	if words[0] == "cluster" {
		w.timing, _ = heartbeat.Profile("standard")
		for _, name := range words[1:] {
			w.nodes = append(w.nodes, &node{name: name, host: &host{}})
		}
		return nil
	}
	if words[0] == "resources" || words[0] == "observed-resources" {
		w.policy = Policy{HasResources: true, ObserveOnly: words[0] != "resources", RestartGrace: 10 * time.Second, StopBudget: 20 * time.Second}
		return nil
	}
	if words[0] == "failback" {
		w.policy.Failback, w.policy.FailbackDelay = true, 30*time.Second
		return nil
	}
	if words[0] == "wait" {
		d, err := time.ParseDuration(words[1])
		w.run(d)
		return err
	}
	if words[0] == "pause" || words[0] == "resume" {
		w.paused = words[0] == "pause"
		return nil
	}
	n := w.node(words[0])
	switch verb := words[1]; verb {
	case "starts":
		w.start(n)
	case "dies":
		n.machine = nil
	case "freezes", "thaws":
		n.frozen = verb == "freezes"
	case "loads", "has-loaded":
		n.loading = verb == "loads"
	case "has-another-journal":
		n.apart = true
	case "has-a-restored-journal":
		n.apart, n.restored = true, true
	case "link-down", "link-up":
		n.linkDown = verb == "link-down"
	case "journal-hangs":
		n.fault = heartbeat.JournalHung
	case "lacks-a-majority":
		n.fault = heartbeat.JournalOutvoted
	case "journal-fails":
		n.fault, n.role = heartbeat.JournalFailed, heartbeat.Standby
	case "journal-returns":
		n.fault = heartbeat.NoFault
	case "judges":
		n.verdicts[words[2]] = heartbeat.Verdict(words[3])
	case "switchover":
		n.request = Request{Switchover: true, To: strings.Join(words[2:], "")}
	case "takeover":
		n.request.Takeover = true
	case "leaves":
		n.request.Leave = true
	case "reloads":
		n.retry++
	default:
		return w.place(n, verb)
	}
	return nil
}
