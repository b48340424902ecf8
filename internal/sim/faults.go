package sim

import (
	"slices"
	"time"
)

// outside is where the clients are on the network.
const outside = 3

// Faults may overlap, so each of these counts those that are in force.
type troubles struct {
	frozen, starved, linkDown, muted               int
	diskHung, diskFailing, diskSlow, agentsFailing int
	// hanging holds the I/Os that wait for the disk.
	hanging []func(error)
}

type weather struct {
	// cut[a][b] stops the packets from a to b.
	cut                                                           [outside + 1][outside + 1]int
	lossy, delaying, doubling, serialCut, serialLate, fenceBroken int
	// ambushes are the faults that wait for a host to be exposed.
	ambushes []func(*host)
}

func (w *world) reaches(from, to int) bool {
	down := func(i int) bool { return i != outside && w.hosts[i].linkDown > 0 }
	return w.cut[from][to] == 0 && !down(from) && !down(to)
}

// transmit has a packet arrive once, or never, or twice, and in any order.
func (w *world) transmit(from, to int, arrive func()) {
	for again := true; again; again = w.doubling > 0 && w.chance(3) {
		delay := 20*time.Microsecond + w.upTo(200*time.Microsecond)
		if w.delaying > 0 {
			delay += w.scattered(3 * w.unit)
		}
		if w.reaches(from, to) && (w.lossy == 0 || w.chance(2)) {
			w.after(delay, arrive)
		}
	}
}

func (w *world) serialDelay() time.Duration {
	if w.serialLate > 0 {
		return w.scattered(3 * w.unit)
	}
	return time.Millisecond
}

// A fault begins on a host, and returns what ends it.
type fault struct {
	name  string
	begin func(h *host) (end func())
}

// raise is a fault that holds while counters are up.
func raise(name string, counters func(*host) []*int) fault {
	return fault{name, func(h *host) func() {
		raised := counters(h)
		shift := func(by int) {
			for _, counter := range raised {
				*counter += by
			}
			for _, h := range h.hosts {
				h.notice()
			}
		}
		shift(1)
		return func() { shift(-1) }
	}}
}

// notice lets a host go on with whatever a fault has held up.
func (h *host) notice() {
	if h.diskHung == 0 {
		for _, arrive := range h.hanging {
			h.onDisk(arrive)
		}
		h.hanging = nil
	}
	if d := h.daemon; d != nil && h.frozen == 0 {
		d.thaw()
		d.tick.soon()
		d.poll.soon()
	}
}

func (h *host) other() *host { return h.hosts[(h.index+1+h.IntN(len(h.hosts)-1))%len(h.hosts)] }

// once is a fault that needs no ending, and a daemon to ask.
func once(name string, act func(*daemon)) fault {
	return fault{name, func(h *host) func() {
		if d := h.daemon; d != nil {
			d.do(func() { act(d) })
		}
		return func() {}
	}}
}

var faults = []fault{
	{"a crash", func(h *host) func() { h.crash(); return h.startDaemon }},
	{"a loss of power", func(h *host) func() { h.powerOff(); return h.startDaemon }},
	{"a loss of power to the whole site", func(h *host) func() {
		for _, each := range h.hosts {
			if each.powerOff(); each.inFlight != nil {
				each.inFlight()
			}
		}
		h.disk.PowerCut(h.Rand)
		return func() {
			for _, each := range h.hosts {
				h.after(h.upTo(2*h.unit), each.startDaemon)
			}
		}
	}},
	{"a clock that drifts", func(h *host) func() {
		h.setRate(pick(h.world, 0.5, 0.9, 0.999, 1.001, 1.1, 2))
		return func() { h.setRate(1) }
	}},
	raise("a freeze", func(h *host) []*int { return []*int{&h.frozen} }),
	raise("too little processor time", func(h *host) []*int { return []*int{&h.starved} }),
	raise("a dead NIC", func(h *host) []*int { return []*int{&h.linkDown} }),
	raise("a one-way partition", func(h *host) []*int { return []*int{&h.cut[h.index][h.other().index]} }),
	raise("a partition", func(h *host) []*int {
		other := h.other().index
		return []*int{&h.cut[h.index][other], &h.cut[other][h.index]}
	}),
	raise("replies that are lost", func(h *host) []*int { return []*int{&h.cut[h.index][outside]} }),
	raise("silence on every channel", func(h *host) []*int { return []*int{&h.muted} }),
	raise("silence, and a slow disk for a peer", func(h *host) []*int { return []*int{&h.muted, &h.other().diskSlow} }),
	raise("a lossy network", func(h *host) []*int { return []*int{&h.lossy} }),
	raise("a network that delays and doubles", func(h *host) []*int { return []*int{&h.delaying, &h.doubling} }),
	raise("a cut serial line", func(h *host) []*int { return []*int{&h.serialCut} }),
	raise("a serial line that delivers late", func(h *host) []*int { return []*int{&h.serialLate} }),
	raise("a hung disk", func(h *host) []*int { return []*int{&h.diskHung} }),
	raise("a failing disk", func(h *host) []*int { return []*int{&h.diskFailing} }),
	raise("a slow disk", func(h *host) []*int { return []*int{&h.diskSlow} }),
	raise("a failing fence", func(h *host) []*int { return []*int{&h.fenceBroken} }),
	raise("failing agents", func(h *host) []*int { return []*int{&h.agentsFailing} }),
	once("a firewall that refuses connections", func(d *daemon) { d.other().refusedBy(d.host) }),
	once("resources that die", func(d *daemon) { d.up = false }),
	once("SIGTERM", (*daemon).leave),
	once("a switchover", func(d *daemon) {
		d.request.Switchover = d.replica.open
		d.step.soon()
	}),
}

// victim favours whichever host holds or is taking the target.
func (w *world) victim() *host {
	at := slices.IndexFunc(w.hosts, func(h *host) bool { return h.daemon != nil && h.daemon.facts.journal.Holder == h.name })
	if at < 0 || w.chance(3) {
		return pick(w, w.hosts...)
	}
	return w.hosts[at]
}

// planFaults returns when the last fault ends. Each run has only some kinds, so that those
// meet each other often.
func (w *world) planFaults() (calm time.Duration) {
	var kinds []fault
	for range 2 + w.IntN(6) {
		kinds = append(kinds, faults[w.IntN(len(faults))])
	}
	// The machine is never less patient than this, whatever the profile.
	span := max(w.unit, time.Second)
	at := w.upTo(w.unit)
	for range 3 + w.IntN(8) {
		f, length := kinds[w.IntN(len(kinds))], pick(w, 1, 1, 1, 3)
		lasts := w.upTo(time.Duration(length) * 2 * span)
		if at += w.upTo(span); w.chance(3) {
			lasts = w.scattered(lasts)
		}
		calm = max(calm, at+lasts+span)
		w.after(at, func() { w.strike(f, lasts, span) })
	}
	return calm
}

// strike may first wait, for up to patience, for a host to be in the midst of something.
func (w *world) strike(f fault, lasts, patience time.Duration) {
	begun := false
	begin := func(h *host) {
		if !begun {
			begun = true
			w.tally.Faults++
			w.log(h.name, "SUFFERS %s, for %v", f.name, lasts)
			end := f.begin(h)
			w.after(lasts, func() {
				w.log(h.name, "is rid of %s", f.name)
				end()
			})
		}
	}
	if w.chance(2) {
		patience = 0
	} else {
		w.ambushes = append(w.ambushes, begin)
	}
	w.after(patience, func() { begin(w.victim()) })
}

// expose gives a fault that is waiting its chance, at a moment that is over too soon to be
// hit at random.
func (h *host) expose(oneIn int) {
	if len(h.ambushes) > 0 && h.chance(oneIn) {
		begin := h.ambushes[0]
		h.ambushes = h.ambushes[1:]
		h.after(h.upTo(100*time.Microsecond), func() { begin(h) })
	}
}

func (w *world) endFaults() {
	w.log("", "the faults have stopped")
	for _, h := range w.hosts {
		h.startDaemon()
	}
}
