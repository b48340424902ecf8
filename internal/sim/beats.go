package sim

import (
	"errors"
	"slices"
	"time"

	"hamds/heartbeat"
)

var (
	onNetwork = heartbeat.Channel{Kind: heartbeat.KindNetwork}
	onDisk    = heartbeat.Channel{Kind: heartbeat.KindDisk, Board: targetName}

	errNoRoute = errors.New("network is unreachable")
)

// beats is what heartbeat.Monitor is to the detector.
type beats struct {
	detector   *heartbeat.Detector
	tick, poll alarm
	pollEvery  time.Duration
	// posting says that a write to the board is under way, and next is the one to follow.
	posting bool
	next    *heartbeat.Packet
	read    [][]byte
}

func (d *daemon) startBeats() {
	opts := heartbeat.DetectorOptions{
		Key: []byte("0123456789abcdef"), Self: d.name, Boot: d.Uint64() | 1, Nodes: d.names, Targets: []string{targetName}, Timing: d.timing,
	}
	if d.serial && d.index < 2 {
		opts.SerialPeer = d.names[1-d.index]
	}
	var err error
	if d.detector, err = heartbeat.NewDetector(opts, d.local()); err == nil {
		err = d.detector.AddBoard(d.local(), onDisk.Board, d.names)
	}
	if err != nil {
		panic(err)
	}
	d.read = make([][]byte, len(d.names))
	d.tick, d.poll = alarm{daemon: d, run: d.runTick}, alarm{daemon: d, run: d.readBoard}
	d.tick.soon()
	d.poll.soon()
	for _, peer := range d.hosts {
		if other := peer.daemon; other != nil && other != d {
			other.after(d.upTo(d.timing.Beat), func() { other.detector.Connected(d.name) })
		}
	}
}

func (d *daemon) runTick() {
	d.detector.SetLink(d.linkDown == 0)
	out := d.detector.Tick(d.local())
	for _, c := range out.Changes {
		if c.Before.Verdict != c.After.Verdict {
			d.log(d.name, "finds %s %s", c.After.Name, c.After.Verdict)
		}
	}
	for _, p := range out.Packets {
		d.send(p)
	}
	was := d.pollEvery
	if d.pollEvery = d.detector.PollEvery(); d.pollEvery < was {
		d.poll.soon()
	}
	if out.Changed {
		d.step.soon()
	}
	d.tick.in(out.Deadline - d.local())
}

func (d *daemon) send(p heartbeat.Packet) {
	if p.Channel == onDisk {
		d.post(p)
		return
	}
	to := d.hosts[slices.Index(d.names, p.To)]
	arrive := func() {
		if receiver := to.daemon; receiver != nil {
			receiver.do(func() { receiver.receive(p.Channel, p.Data) })
		}
	}
	var err error
	switch {
	case p.Channel == onNetwork && d.linkDown > 0:
		err = errNoRoute
	case d.muted > 0 || to.muted > 0:
	case p.Channel == onNetwork:
		d.transmit(d.index, to.index, arrive)
	case d.serialCut == 0:
		d.world.after(11*time.Millisecond+d.upTo(d.serialDelay()), arrive)
	}
	d.detector.Sent(d.local(), p, err)
	d.tick.soon()
}

func (d *daemon) receive(c heartbeat.Channel, packet []byte) {
	_ = d.detector.Receive(d.local(), c, packet) // Old and doubled packets are to be rejected.
	d.tick.soon()
}

// post keeps a queue of one, in which the latest packet wins.
func (d *daemon) post(p heartbeat.Packet) {
	if d.posting {
		p.Probe = p.Probe || d.next != nil && d.next.Probe
		d.next = &p
		return
	}
	d.posting = true
	d.onDisk(func(err error) {
		if err == nil && !d.dead && d.muted == 0 {
			d.board[d.index] = p.Data
			for _, peer := range d.hosts {
				if peer.daemon != nil && peer != d.host {
					peer.daemon.poll.in(d.upTo(peer.daemon.pollEvery))
				}
			}
		}
		d.do(func() {
			d.detector.Sent(d.local(), p, err)
			d.tick.soon()
			next := d.next
			if d.posting, d.next = false, nil; next != nil {
				d.post(*next)
			}
		})
	})
}

func (d *daemon) readBoard() {
	if d.diskHung > 0 || d.diskFailing > 0 || d.muted > 0 {
		return
	}
	for i, packet := range d.board {
		if i != d.index && packet != nil && !slices.Equal(packet, d.read[i]) {
			d.read[i] = packet
			d.receive(onDisk, packet)
		}
	}
}
