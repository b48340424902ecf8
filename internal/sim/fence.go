package sim

import (
	"maps"
	"slices"
	"time"

	"hamds/failover"
)

// fenceTime is the longest that the fence device takes.
const fenceTime = 2 * time.Second

type fencing struct {
	fenced       map[string]failover.Fenced
	fenceTrouble string
	// attempts has, for each host, the attempt that is wanted now, or nil.
	attempts [3]*attempt
	lookers  []looker
}

type attempt struct {
	victim *host
	epoch  uint64
	pause  time.Duration
}

// A looker waits for a journal call that began after it asked.
type looker struct {
	asked time.Duration
	then  func()
}

func (d *daemon) steerFences(names []string) {
	for i, victim := range d.hosts {
		if !slices.Contains(names, victim.name) {
			d.attempts[i] = nil
		} else if d.attempts[i] == nil {
			d.attempts[i] = &attempt{victim: victim, epoch: d.facts.journal.Epoch}
			d.tryFence(d.attempts[i])
		}
	}
	if len(names) == 0 {
		d.fenceTrouble = ""
	}
}

func (d *daemon) answerLookers() {
	d.lookers = slices.DeleteFunc(d.lookers, func(l looker) bool {
		if d.facts.lookedAt > l.asked {
			d.after(0, l.then)
		}
		return d.facts.lookedAt > l.asked
	})
}

func (d *daemon) tryFence(a *attempt) {
	d.lookers = append(d.lookers, looker{d.local(), func() {
		if d.attempts[a.victim.index] == a && d.facts.journal.Epoch == a.epoch {
			d.fence(a)
		}
	}})
	d.replica.wake()
}

// fence cuts the power even if whoever asked is dead by then.
func (d *daemon) fence(a *attempt) {
	victim, _ := d.detector.View(d.local()).Peer(a.victim.name)
	d.log(d.name, "fences %s", a.victim.name)
	d.expose(2)
	d.world.after(d.scattered(fenceTime), func() {
		if d.fenceBroken > 0 {
			a.pause = min(max(2*a.pause, time.Second), 30*time.Second)
			d.after(0, func() {
				if d.attempts[a.victim.index] == a {
					d.fenceTrouble = "the fence device does not answer"
					d.step.soon()
				}
			})
			d.after(a.pause, func() { d.tryFence(a) })
			return
		}
		d.tally.Fences++
		a.victim.powerOff()
		d.world.after(d.upTo(3*d.unit), a.victim.startDaemon)
		d.after(d.scattered(fenceTime), func() {
			fenced := map[string]failover.Fenced{}
			maps.Copy(fenced, d.fenced)
			if a.epoch >= fenced[a.victim.name].Epoch {
				fenced[a.victim.name] = failover.Fenced{Epoch: a.epoch, Boot: victim.Boot, PoweredOff: true}
			}
			d.fenced = fenced
			d.step.soon()
		})
	})
}
