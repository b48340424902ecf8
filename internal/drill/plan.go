package drill

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/config"
)

// ErrInapplicable marks a drill of something that the cluster does not have.
var ErrInapplicable = errors.New("nothing to rehearse")

// Plan is a drill, fitted to a cluster as it is now.
type Plan struct {
	Name string
	// Active suffers the fault.
	Active string
	// Fences says that Active will be fenced.
	Fences bool

	cfg       *config.Config
	target    config.Target
	before    admin.ClusterStatus
	successor string
	fault     string
	expected  []heartbeat.Verdict
	moves     bool
	// wait is about how long clients wait, apart from any resources.
	wait time.Duration
}

// NewPlan refuses a cluster that has any problem, as a drill could turn that into an outage.
func NewPlan(cfg *config.Config, status admin.ClusterStatus, target config.Target, name string) (Plan, error) {
	if status.Health != admin.HealthOK {
		return Plan{}, fmt.Errorf("the cluster is %s, and a drill needs a healthy one; mend this first:\n%s", status.Health, strings.Join(status.Problems, "\n"))
	}
	move, err := status.Plan(target.Name, "")
	if err != nil {
		return Plan{}, err
	}
	p := Plan{Name: name, Active: move.From, cfg: cfg, target: target, before: status, successor: move.To}
	if err := p.expect(); err != nil {
		return Plan{}, err
	}
	if p.moves && cfg.ObserveOnly && len(target.Resources) > 0 {
		return Plan{}, fmt.Errorf("%w: with observe_only, %s follows its resources and moves none", ErrInapplicable, target.Name)
	}
	p.Fences = slices.ContainsFunc(p.affected(), p.needsFence)
	if p.halts() && p.haltTime() > admin.MaxFault {
		return Plan{}, fmt.Errorf("%w: a takeover from %s may take %v, and a fault lasts at most %v", ErrInapplicable, p.Active, p.haltTime(), admin.MaxFault)
	}
	return p, nil
}

// needsFence reports whether an affected target has resources, and a standby that will take
// the active for dead.
func (p *Plan) needsFence(t config.Target) bool {
	cutOff := p.fault == admin.FaultNIC || p.fault == admin.FaultIsolation
	return p.manages(t) && (p.halts() || cutOff && p.hasUnlinked(t))
}

func (p *Plan) manages(t config.Target) bool { return len(t.Resources) > 0 && !p.cfg.ObserveOnly }

func (p *Plan) expect() error {
	timing := p.cfg.Heartbeat.Timing()
	set := func(fault string, moves bool, wait time.Duration, verdicts ...heartbeat.Verdict) {
		p.fault, p.moves, p.wait, p.expected = fault, moves, wait, verdicts
	}
	standbys := slices.DeleteFunc(slices.Clone(p.target.Nodes), func(n string) bool { return n == p.Active })
	linked := slices.DeleteFunc(slices.Clone(standbys), func(n string) bool { return !p.sharesSecondary(n) })
	switch everyLinked := len(linked) == len(standbys); {
	case p.Name == Restore && p.cfg.Backup == nil:
		return fmt.Errorf("%w: the config has no backup section", ErrInapplicable)
	case p.Name == Restore:
		set("", false, 0, heartbeat.Healthy)
	case p.Name == Switchover:
		set("", true, 0, heartbeat.Healthy)
	case p.Name == Crash && timing.ShortProbe > 0:
		set(admin.FaultCrash, true, timing.ShortProbe, heartbeat.PeerProcess)
	case p.Name == Crash:
		set(admin.FaultCrash, true, timing.VerdictAfter(), heartbeat.PeerDown)
	case p.Name == Freeze:
		set(admin.FaultFreeze, true, timing.VerdictAfter(), heartbeat.PeerDown)
	case p.Name == JournalStall:
		set(admin.FaultJournal, true, p.target.Journal.Timeout, heartbeat.PeerService)
	case p.Name == Secondary && len(linked) == 0:
		return fmt.Errorf("%w: %s has no serial line or shared disk to a standby", ErrInapplicable, p.Active)
	case p.Name == Secondary:
		set(admin.FaultSecondary, false, 0, heartbeat.SecondaryDown)
		p.successor = linked[0]
	case p.Name == Network && everyLinked:
		if at := slices.IndexFunc(p.cfg.Targets, p.hasUnlinked); at >= 0 {
			return fmt.Errorf("%w: %s shares no serial line or disk with a node of %s, so the two would take each other for dead", ErrInapplicable, p.Active, p.cfg.Targets[at].Name)
		}
		set(admin.FaultNetwork, false, 0, heartbeat.Network)
	case p.Name == Network:
		// To a standby with no other channel, that is a dead peer.
		set(admin.FaultIsolation, true, timing.VerdictAfter(), heartbeat.PeerDown)
	case p.Name == NIC && everyLinked:
		set(admin.FaultNIC, true, timing.VerdictAfter(), heartbeat.PeerNIC)
	case p.Name == NIC:
		set(admin.FaultNIC, true, timing.VerdictAfter(), heartbeat.PeerDown)
	default:
		return fmt.Errorf("there is no drill %.32q", p.Name)
	}
	if len(linked) > 0 && len(linked) < len(standbys) && p.moves {
		// Which standby gets there first is open.
		if other, has := map[string]heartbeat.Verdict{NIC: heartbeat.PeerNIC, Network: heartbeat.PeerService}[p.Name]; has {
			p.expected = append(p.expected, other)
		}
	}
	return nil
}

func (p *Plan) sharesSecondary(node string) bool {
	if active, _ := p.cfg.Node(p.Active); active.Serial != nil && active.Serial.Peer == node {
		return true
	}
	return slices.ContainsFunc(p.cfg.Targets, func(t config.Target) bool {
		return t.Journal.Type == config.DiskJournal && slices.Contains(t.Nodes, p.Active) && slices.Contains(t.Nodes, node)
	})
}

// hasUnlinked reports whether the active shares the target with a node that hears it on the network alone.
func (p *Plan) hasUnlinked(t config.Target) bool {
	return slices.Contains(t.Nodes, p.Active) && slices.ContainsFunc(t.Nodes, func(n string) bool { return n != p.Active && !p.sharesSecondary(n) })
}

func (p *Plan) wholeNode() bool { return p.fault != "" && p.fault != admin.FaultJournal }

func (p *Plan) serves(t config.Target) bool {
	was, _ := p.before.Target(t.Name)
	return was.Active == p.Active
}

// affected returns the targets that will move: a fault of the node takes all of its own.
func (p *Plan) affected() []config.Target {
	return slices.DeleteFunc(slices.Clone(p.cfg.Targets), func(t config.Target) bool {
		return !p.moves || !p.serves(t) || !p.wholeNode() && t.Name != p.target.Name
	})
}

// judged returns the canary's target, and then the others for which the node must be fenced.
func (p *Plan) judged() []config.Target {
	others := slices.DeleteFunc(p.affected(), func(t config.Target) bool { return t.Name == p.target.Name || !p.needsFence(t) })
	return append([]config.Target{p.target}, others...)
}

func (p *Plan) halts() bool { return p.fault == admin.FaultCrash || p.fault == admin.FaultFreeze }

// haltTime outlasts the verdict, an election and the first level of a fence, which a daemon
// that came back would call off. One that is halted cannot be asked to come back, so the
// time is fixed beforehand.
func (p *Plan) haltTime() time.Duration {
	const byHand = 5 * time.Minute
	length := p.wait + p.grace() + max(p.cfg.Heartbeat.Timing().VerdictAfter(), 5*time.Second)
	switch level := p.firstLevel(); {
	case !p.Fences:
		return length
	case level.Type == config.FenceManual:
		return length + byHand
	default:
		return length + max(level.Timeout, level.Wait)
	}
}

// firstLevel is zero for a node that has no fence.
func (p *Plan) firstLevel() (level config.FenceLevel) {
	if node, _ := p.cfg.Node(p.Active); len(node.Fence) > 0 {
		return node.Fence[0]
	}
	return level
}

// grace is how long the standbys wait for a crashed daemon to come back to its resources.
func (p *Plan) grace() (longest time.Duration) {
	for _, t := range p.affected() {
		if p.manages(t) && p.expected[0] == heartbeat.PeerProcess {
			longest = max(longest, t.RestartGrace)
		}
	}
	return longest
}

// String says what will be done, what clients will feel, and whether a node will be fenced.
func (p Plan) String() string {
	does := List()[slices.Index(Names(), p.Name)].Does
	text := fmt.Sprintf("the %s drill %s. ", p.Name, does)
	if !p.moves {
		return text + fmt.Sprintf("%s goes on serving %s, and clients feel nothing. No node is fenced.", p.Active, p.target.Name)
	}
	var names []string
	for _, t := range p.affected() {
		names = append(names, t.Name)
	}
	wait := "a moment"
	if total := p.wait + p.grace(); total >= time.Second/2 {
		wait = "about " + total.Round(time.Second/10).String()
	}
	text += fmt.Sprintf("%s will lose %s. Clients wait for %s", p.Active, strings.Join(names, ", "), wait)
	if slices.ContainsFunc(p.affected(), p.manages) {
		text += ", and for the resources to move"
	}
	text += ", and keep their locks. They wait once more for the move back. "
	if p.Fences && p.halts() {
		text += fmt.Sprintf("If no fence comes, they wait for %v. ", p.haltTime().Round(time.Second))
	}
	switch level := p.firstLevel(); {
	case !p.Fences && slices.ContainsFunc(p.affected(), p.manages):
		return text + "No node is fenced, unless a resource will not stop."
	case !p.Fences:
		return text + "No node is fenced."
	case level.Type == config.FenceManual:
		return text + fmt.Sprintf("%s MUST BE FENCED BY HAND: power it off, run `hamonctl fence %[1]s --confirm`, and power it on.", p.Active)
	case level.Type == config.FenceAgent && level.Then != "on":
		return text + p.Active + " WILL BE FENCED, and stays off until you power it on."
	}
	return text + p.Active + " WILL BE FENCED, and restarts."
}
