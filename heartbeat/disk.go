package heartbeat

import (
	"bytes"
	"context"
	"slices"
	"sync/atomic"
	"time"
)

// After a probe, a board is read this many times more often, for two of the
// usual intervals. The answer then waits for the peer's poll but not for ours.
const hurry = 5

// PollEvery says how often the boards must be read for now. They are read seldom while
// nobody can be waiting for an answer on one: a peer probes there only after it has
// probed on the network, or after its beats have stopped coming.
func (d *Detector) PollEvery() time.Duration {
	if slices.ContainsFunc(d.peers, func(p *peer) bool {
		return p.tier > 0 || p.notes != 0 || p.shortcut.awaitsAnswer() || !p.network().heard
	}) {
		return d.timing.pollEvery()
	}
	return max(d.timing.Beat/2, d.timing.pollEvery())
}

// diskChannel posts and polls on separate goroutines, as either may hang.
type diskChannel struct {
	monitor *Monitor
	channel Channel
	board   Board
	members []string
	posted  atomic.Bool
	probed  signal
	// last holds the packet last delivered from each member's block.
	last [][]byte
}

func (m *Monitor) startBoard(b SharedBoard) {
	c := &diskChannel{
		monitor: m, channel: Channel{Kind: KindDisk, Board: b.Name}, board: b.Board,
		members: slices.Clone(b.Members), probed: newSignal(), last: make([][]byte, len(b.Members)),
	}
	m.boards = append(m.boards, c)
	box := m.addOutbox(route{channel: c.channel})
	m.spawn(func(ctx context.Context) { m.drain(ctx, box, c.post) })
	m.spawn(c.poll)
}

func (c *diskChannel) post(p Packet) error {
	if err := c.board.Post(p.Data); err != nil {
		return err
	}
	c.posted.Store(true)
	if p.Probe {
		c.probed.raise()
	}
	return nil
}

func (c *diskChannel) poll(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for hurried := 0; ctx.Err() == nil; {
		c.read()
		c.monitor.mu.Lock()
		wait := c.monitor.detector.PollEvery()
		c.monitor.mu.Unlock()
		if hurried > 0 {
			hurried--
			wait /= hurry
		}
		timer.Reset(wait)
		select {
		case <-ctx.Done():
		case <-timer.C:
		case <-c.probed:
			hurried = 2 * hurry
		}
	}
}

func (c *diskChannel) read() {
	// Before the first post, this node's block holds its previous boot's last beat.
	posted := c.posted.Load()
	blocks, err := c.board.Read()
	if err != nil {
		c.monitor.log.warn("cannot receive heartbeats", c.channel.String(), err)
		return
	}
	for i, name := range c.members {
		packet := blocks[name]
		if len(packet) == 0 || bytes.Equal(packet, c.last[i]) || name == c.monitor.self.Name && !posted {
			continue
		}
		c.last[i] = append(c.last[i][:0], packet...)
		c.monitor.deliver(c.channel, name, packet)
	}
}
