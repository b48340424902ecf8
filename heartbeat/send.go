package heartbeat

import (
	"slices"
	"time"

	"hamds/internal/wire"
)

// outlet is the sending side of a channel: to one peer, or on a board to all.
type outlet struct {
	channel Channel
	to      string
	// due asks this tick for a packet. With ask it requests an answer, and
	// with probe the answer is timed.
	due, ask, probe bool

	// latest is the sequence of the last packet given out. Until that is
	// reported sent, waitingSince is the last sign of progress.
	latest       uint64
	waiting      bool
	waitingSince time.Duration
	failed       bool
	// used is whether any send has succeeded.
	used bool
}

type board struct {
	outlet
	members []string
}

func (d *Detector) board(c Channel) *board {
	if i := slices.IndexFunc(d.boards, func(b *board) bool { return b.channel == c }); i >= 0 {
		return d.boards[i]
	}
	return nil
}

func (d *Detector) hung(o *outlet) bool {
	return o.waiting && d.reached(o.waitingSince+d.timing.hungAfter())
}

func (d *Detector) broken(o *outlet) bool { return o.failed || d.hung(o) }

func (d *Detector) beatToAll() {
	for _, p := range d.peers {
		p.beat()
	}
	for _, b := range d.boards {
		b.due = true
	}
}

// Sent records that a channel has finished with a packet. The error is the
// sender's own failure, never news of the receiver.
func (d *Detector) Sent(now time.Duration, packet Packet, err error) {
	if b := d.board(packet.Channel); b != nil {
		b.finish(now, packet.sequence, err)
	}
	for _, p := range d.peers {
		path := p.path(packet.Channel)
		if path == nil || path.outlet.to != packet.To {
			continue
		}
		if path == p.network() && path.outlet.failed != (err != nil) {
			for _, secondary := range p.secondaries() {
				secondary.outlet.due = true
			}
		}
		path.outlet.finish(now, packet.sequence, err)
		if err == nil {
			path.shortProbe.complete(now, packet.sequence)
		}
		// A failed network probe moves the tiers on, towards local-nic.
		if err == nil || path == p.network() {
			path.strikes.probe.complete(now, packet.sequence)
		}
	}
}

func (o *outlet) finish(now time.Duration, sequence uint64, err error) {
	o.waiting, o.waitingSince = sequence < o.latest, now
	o.failed, o.used = err != nil, o.used || err == nil
}

// packets gives everything made in one tick the same sequence, so that the
// copy on a slow channel is never taken for newer than the copy on a quick one.
func (d *Detector) packets() []Packet {
	var packets []Packet
	for _, p := range d.peers {
		for _, path := range p.paths {
			if o := path.outlet; o.due && o.to != "" {
				b := d.newBeat()
				d.address(b, p, path, maxCandidates)
				packets = append(packets, d.emit(o, b))
			}
		}
	}
	for _, board := range d.boards {
		if !board.due {
			continue
		}
		b := d.newBeat()
		for _, p := range d.peers {
			if path := p.path(board.channel); path != nil {
				d.address(b, p, path, 1)
			}
		}
		packets = append(packets, d.emit(&board.outlet, b))
	}
	packets = d.greetTwin(packets)
	if len(packets) > 0 {
		d.sequence++
	}
	return packets
}

func (d *Detector) newBeat() *wire.Beat {
	b := &wire.Beat{
		Sender: d.self, Boot: d.boot, Sequence: d.sequence + 1, Sent: uint64(d.now - d.started), ConfigHash: d.configHash,
		Flags: bit(d.linkDown, flagLinkDown) | bit(d.leaving, flagLeaving) |
			bit(d.references == referencesReached, flagReached) | bit(d.references == referencesLost, flagLost),
	}
	for _, r := range d.reports {
		r.appendTo(b)
	}
	return b
}

// address adds what a beat says to one peer. Every beat is a probe while one is
// unanswered, since a queue or a board may let a later packet replace it.
func (d *Detector) address(b *wire.Beat, p *peer, path *path, candidates int) {
	if p.heard {
		p.echo.appendTo(b, p.short, d.now)
	}
	for _, e := range p.candidates[:min(candidates, len(p.candidates))] {
		e.appendTo(b, p.short, d.now)
	}
	notes := bit(path.strikes.running || path.outlet.ask || p.shortcut.awaitsAnswer(), noteProbe) |
		bit(p.deaf, noteDeaf) | bit(d.broken(p.network().outlet), noteCannotSend)
	if notes != 0 {
		b.NoteNode, b.NoteFlags = append(b.NoteNode, p.short), append(b.NoteFlags, notes)
	}
}

func (d *Detector) emit(o *outlet, b *wire.Beat) Packet {
	packet := Packet{Channel: o.channel, To: o.to, Data: d.codec.seal(b), Probe: o.probe, sequence: b.Sequence}
	if !o.waiting {
		o.waiting, o.waitingSince = true, d.now
	}
	o.latest, o.due, o.ask, o.probe = b.Sequence, false, false, false
	return packet
}

func bit(set bool, flag uint32) uint32 {
	if set {
		return flag
	}
	return 0
}
