package failover

import (
	"fmt"
	"slices"
	"time"
)

// agentTime is how long a start, a stop or a fence takes.
const agentTime = 500 * time.Millisecond

// A host has the resources, which stay up when its daemon dies.
type host struct {
	up, broken, mute, stopFails, fenceFails bool
	startFails                              *Scope
	// probesSlowly keeps the first probe from ending, and probeFails makes each fail.
	probesSlowly bool
	probeFails   *Scope
	holdTrouble  string
	// byHand says that something other than the daemon brought them up.
	byHand bool
	// observes is observe_only in its config alone.
	observes bool
}

func (h *host) do(verb string) error {
	switch verb {
	case "mounts-by-hand":
		h.up, h.byHand = true, true
	case "unmounts-by-hand":
		h.up = false
	case "resource-fails":
		h.broken = true
	case "goes-mute":
		h.mute = true
	case "cannot-stop":
		h.stopFails = true
	case "cannot-be-fenced":
		h.fenceFails = true
	case "cannot-arm":
		h.holdTrouble = "no such device"
	case "cannot-start":
		h.startFails = new(Transient)
	case "lacks-the-agent":
		h.startFails = new(ThisNode)
	case "is-misconfigured":
		h.startFails = new(AllNodes)
	case "probes-slowly", "has-probed":
		h.probesSlowly = verb == "probes-slowly"
	case "only-observes":
		h.observes = true
	case "cannot-probe":
		h.probeFails = new(Transient)
	case "probes-a-bad-parameter":
		h.probeFails = new(AllNodes)
	case "is-mended":
		*h = host{up: h.up}
	default:
		return fmt.Errorf("no such verb: %s", verb)
	}
	return nil
}

// supervisor stands for a daemon's resource group and fencer.
type supervisor struct {
	resources    Resources
	due          time.Duration
	fenced       map[string]Fenced
	fenceDue     time.Duration
	fenceTrouble string
}

func (w *world) say(format string, args ...any) {
	fmt.Fprintf(&w.out, "  %7.2fs * %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
}

func (w *world) supervise(n *node, d Decision) {
	r, h := &n.resources, n.host
	if d.Goal != r.Goal {
		stopped := r.Condition == Stopped
		*r, n.due = Resources{Goal: d.Goal, Condition: r.Condition}, w.now+agentTime
		if d.Goal == Up {
			r.Condition = Starting
		} else if d.Goal == Down && !stopped {
			r.Condition = Stopping
		}
	}
	switch {
	case h.probesSlowly:
	case h.probeFails != nil:
		r.Condition, r.Scope, r.Detail = map[bool]Condition{true: Stuck, false: Partial}[r.Goal == Down], *h.probeFails, "mdt cannot be probed"
	case r.Goal < Up:
		r.Condition = map[bool]Condition{true: Running, false: Stopped}[h.up]
	case r.Condition == Starting && h.up:
		r.Condition, h.byHand = Running, false
	case r.Condition == Running && (h.broken || !h.up):
		r.Condition, r.Detail = Failed, "mdt has failed"
	case w.now < n.due:
	case r.Condition == Starting && h.startFails != nil:
		r.Condition, r.Scope, r.Detail = Failed, *h.startFails, "mdt does not start"
	case r.Condition == Starting:
		r.Condition, h.up = Running, true
		w.say("up on %s%s", n.name, map[bool]string{true: ", after a confirmed power-off"}[d.PoweredOff])
	case r.Goal == Down && h.stopFails && h.up:
		r.Condition, r.Detail = Stuck, "mdt is busy"
	case r.Goal == Down && r.Condition != Stopped:
		if h.up {
			w.say("down on %s", n.name)
		}
		r.Condition, h.up, h.broken = Stopped, false, false
	}

	if len(d.Fence) == 0 {
		n.fenceDue, n.fenceTrouble = w.now+agentTime, ""
	} else if victim := w.node(d.Fence[0]); w.now >= n.fenceDue && victim.host.fenceFails {
		n.fenceTrouble = "the BMC does not answer"
	} else if w.now >= n.fenceDue {
		w.say("%s is powered off", victim.name)
		victim.machine, victim.host.up = nil, false
		n.fenced = map[string]Fenced{victim.name: {Epoch: w.epoch, PoweredOff: true}}
	}
}

// checkExclusion holds for every transcript, whatever -update writes.
func (w *world) checkExclusion() {
	up := slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return !n.host.up })
	// What an operator mounts beside a running target cannot be prevented, only undone.
	if len(up) > 1 && !slices.ContainsFunc(up, func(n *node) bool { return n.host.byHand && n.machine != nil }) {
		w.violation = fmt.Sprintf("at %v the resources are up on %s and on %s", w.now, up[0].name, up[1].name)
	}
}
