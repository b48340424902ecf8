package sim

import (
	"time"

	"hamds/failover"
	"hamds/heartbeat"
)

// A clock is a host's monotonic one. It read reading at the true time since.
type clock struct {
	reading, since time.Duration
	rate           float64
}

// A host is what outlives a daemon.
type host struct {
	*world
	index int
	name  string
	clock clock
	// daemon is nil while none runs.
	daemon *daemon
	// boots counts losses of power, which end all that the host was doing.
	boots int
	// inFlight lands the write that a daemon has issued and not seen finish.
	inFlight func()
	troubles
	hostResources
}

func (h *host) local() time.Duration {
	return h.clock.reading + time.Duration(float64(h.now-h.clock.since)*h.clock.rate)
}

func (h *host) setRate(rate float64) { h.clock = clock{h.local(), h.now, rate} }

// A daemon is one run of mdsd.
type daemon struct {
	*host
	dead bool
	// deferred holds what has come due while it was frozen.
	deferred []func()
	beats
	controller
	replica *replica
}

func (h *host) startDaemon() {
	if h.daemon != nil {
		return
	}
	if h.inFlight != nil {
		h.inFlight()
	}
	h.log(h.name, "starts")
	d := &daemon{host: h}
	h.daemon = d
	d.startBeats()
	d.startController()
	d.replica = startReplica(d)
}

func (h *host) endDaemon() {
	if d := h.daemon; d != nil {
		h.daemon, d.dead = nil, true
		d.replica.kill()
	}
}

// crash ends the daemon. Its host is up, and refuses the peers' connections.
func (h *host) crash() {
	if h.daemon == nil {
		return
	}
	h.log(h.name, "the daemon ends")
	h.endDaemon()
	for _, peer := range h.hosts {
		if peer != h && h.reaches(h.index, peer.index) && h.reaches(peer.index, h.index) {
			peer.refusedBy(h)
		}
	}
}

func (h *host) refusedBy(peer *host) {
	if d := h.daemon; d != nil {
		d.after(h.upTo(time.Millisecond), func() {
			d.detector.Refused(d.local(), peer.name)
			d.tick.soon()
		})
	}
}

func (h *host) powerOff() {
	h.log(h.name, "loses power")
	h.boots, h.hostResources = h.boots+1, hostResources{}
	h.endDaemon()
}

// leave is SIGTERM: the daemon hands over, says goodbye, and exits.
func (d *daemon) leave() {
	d.request.Leave = true
	d.step.soon()
	d.after(2*d.unit+stopBudget+5*time.Second, d.exit)
}

func (d *daemon) exitOnceReleased(decision failover.Decision, obs failover.Observation) {
	r := obs.Resources
	busy := d.resources && (r.Condition == failover.Unprobed || decision.Goal == failover.Down && (r.Goal != failover.Down || r.Condition != failover.Stuck))
	if !busy && (obs.Fault != heartbeat.NoFault || obs.Role == heartbeat.Loading || obs.Role == heartbeat.Standby) {
		d.after(d.scattered(d.unit), d.exit)
	}
}

func (d *daemon) exit() {
	d.detector.Leave()
	d.tick.soon()
	d.after(d.upTo(20*time.Millisecond), func() {
		d.crash()
		d.world.after(d.upTo(2*d.unit), d.startDaemon)
	})
}

// do runs work now, or after a thaw, or for a dead daemon never.
func (d *daemon) do(work func()) {
	switch {
	case d.dead:
	case d.frozen > 0:
		d.deferred = append(d.deferred, work)
	default:
		work()
	}
}

// after is do, after a time on the host's clock.
func (d *daemon) after(local time.Duration, work func()) {
	d.world.after(time.Duration(float64(local)/d.clock.rate)+1, func() { d.do(work) })
}

// thaw lets what is due run in any order, as the goroutines of a real daemon would.
func (d *daemon) thaw() {
	for _, work := range d.deferred {
		d.after(d.upTo(2*time.Millisecond), work)
	}
	d.deferred = nil
}

// An alarm stands for a goroutine that sleeps until a time, or until it is woken.
type alarm struct {
	daemon *daemon
	run    func()
	// due is zero unless it is set.
	due time.Duration
}

// in sets it, unless it is set to go off sooner.
func (a *alarm) in(local time.Duration) {
	due := a.daemon.local() + max(local, 1)
	if a.due != 0 && a.due <= due {
		return
	}
	a.due = due
	a.daemon.after(local, func() {
		if a.due == due {
			a.due = 0
			a.run()
		}
	})
}

// soon wakes it, with the scheduler's delay.
func (a *alarm) soon() {
	delay := 100 * time.Microsecond
	if a.daemon.starved > 0 {
		delay = a.daemon.scattered(a.daemon.unit / 4)
	}
	a.in(a.daemon.upTo(delay))
}
