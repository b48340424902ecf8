package sim

import (
	"errors"
	"sync"
	"time"

	"hamds/heartbeat"
	"hamds/internal/simdisk"
	"hamds/journal/disk"
)

var errIO = errors.New("input/output error")

var blanks sync.Map

// formatted returns a disk with the smallest journal, whose lanes wrap within a run. It
// is shared, and must be cloned.
func formatted(nodes int) *simdisk.Disk {
	if blank, made := blanks.Load(nodes); made {
		return blank.(*simdisk.Disk)
	}
	blank := simdisk.New(disk.MinSize(nodes))
	spec := disk.Spec{Cluster: "sim", Target: targetName, Members: []string{"mds1", "mds2", "mds3"}[:nodes], Size: disk.MinSize(nodes), Salt: 1}
	if err := disk.Format(&simdisk.Host{Disk: blank}, spec); err != nil {
		panic(err)
	}
	blanks.Store(nodes, blank)
	return blank
}

// onDisk calls arrive when an I/O of this host has reached the disk, or has failed.
func (h *host) onDisk(arrive func(error)) {
	latency := 50*time.Microsecond + h.upTo(300*time.Microsecond)
	if h.diskSlow > 0 {
		latency += h.scattered(h.unit / 2)
	}
	h.after(latency, func() {
		switch {
		case h.diskHung > 0:
			h.hanging = append(h.hanging, arrive)
		case h.diskFailing > 0 && !h.chance(4):
			arrive(errIO)
		default:
			arrive(nil)
		}
	})
}

// device is a replica's path to the disk. Each I/O suspends the replica, so anything can
// happen between two of them.
type device struct{ *replica }

func (v device) Size() int64  { return disk.MinSize(len(v.names)) }
func (v device) Name() string { return "the simulated disk" }

func (v device) transfer(effect func(error)) (err error) {
	v.busySince = v.local()
	v.onDisk(func(failure error) {
		effect(failure)
		err = failure
		v.do(v.resume)
	})
	v.suspend()
	v.busySince = 0
	return err
}

func (v device) ReadAt(p []byte, off int64) error {
	return v.transfer(func(err error) {
		if err == nil {
			v.disk.Peek(p, off)
		}
	})
}

func (v device) Flush() error {
	return v.transfer(func(err error) {
		if err == nil && !v.dead {
			_ = (&simdisk.Host{Disk: v.disk}).Flush() // It has no hook that could fail it.
		}
	})
}

func (v device) WriteAt(p []byte, off int64) error {
	tear := func() { v.disk.Stage(p, off, func() bool { return v.chance(2) }) }
	if v.chance(16) {
		// Others may read a write that is under way.
		tear()
	}
	boots, settled := v.boots, false
	settle := func(err error) {
		if settled {
			return
		}
		settled, v.inFlight = true, nil
		switch cut := v.boots != boots; {
		case (cut || err != nil) && v.chance(3):
		case (cut || err != nil) && v.chance(2):
			v.tally.TornWrites++
			tear()
		default:
			if v.dead || v.claimed > v.facts.journal.Epoch {
				v.tally.LateWrites++
			}
			v.disk.Poke(p, off)
		}
	}
	if v.inFlight = func() { settle(nil) }; v.own.role == heartbeat.Active {
		v.expose(16)
	} else {
		v.expose(3)
	}
	return v.transfer(settle)
}
