package disk

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"hamds/internal/blockdev"
	"hamds/internal/wire"
	"hamds/journal"
)

const (
	// maxChain segments fit a slot, however large their numbers.
	maxChain = 80
	// rereads is how often a block that looks damaged is read before that is
	// believed: a read may overlap another host's write.
	rereads = 4
)

// A view is one reading of the header and all slots. Nothing in it is ever changed.
type view struct {
	slots []*wire.DiskSlot
	// spare is, for each member, the copy of its slot that is not the best one.
	spare []int
	// age is the sum of the serials, so a later view has no lower one.
	age     uint64
	claimed uint64
	// chain and heads are those of the highest start record.
	chain []*wire.DiskSegment
	heads []uint64
	// movedTo is the header's mark of retirement.
	movedTo string
}

func lastEpoch(chain []*wire.DiskSegment) uint64 {
	if len(chain) == 0 {
		return 0
	}
	return chain[len(chain)-1].Epoch
}

type slotReader struct {
	layout
	dev       Device
	raw, last []byte
	view      view
}

func newSlotReader(dev Device, l layout) slotReader {
	size := (1 + len(l.Members)) * copies * blockSize
	return slotReader{layout: l, dev: dev, raw: blockdev.Buffer(size), last: blockdev.Buffer(size)}
}

func (r *slotReader) read() (v view, err error) {
	for range rereads {
		if err := r.dev.ReadAt(r.raw, r.offset); err != nil {
			return v, err
		}
		if r.view.slots != nil && bytes.Equal(r.raw, r.last) {
			return r.view, nil
		}
		if v, err = r.parse(); err == nil {
			r.view, r.raw, r.last = v, r.last, r.raw
			break
		}
	}
	return v, err
}

func (r *slotReader) parse() (view, error) {
	v := view{claimed: r.BaseEpoch, heads: make([]uint64, len(r.Members)), movedTo: movedToIn(r.raw)}
	for member, name := range r.Members {
		var best *wire.DiskSlot
		spare := 0
		for which := range copies {
			if slot := r.parseCopy(member, which); slot != nil && (best == nil || slot.Serial >= best.Serial) {
				best, spare = slot, 1-which
			}
		}
		if best == nil {
			return v, &journal.DamageError{Path: r.dev.Name(), Offset: r.slotAt(member, 0), What: "neither copy of the slot of " + name + " is sound"}
		}
		v.slots, v.spare = append(v.slots, best), append(v.spare, spare)
		v.age += best.Serial
		v.claimed = max(v.claimed, best.Claimed)
		if lastEpoch(best.Chain) > lastEpoch(v.chain) {
			v.chain, v.heads = best.Chain, best.Heads
		}
	}
	return v, nil
}

func (r *slotReader) parseCopy(member, which int) *wire.DiskSlot {
	off := r.slotAt(member, which)
	payload, err := unseal(r.raw[off-r.offset:][:blockSize], r.seed(off))
	slot := &wire.DiskSlot{}
	if err != nil || slot.UnmarshalVT(payload) != nil ||
		len(slot.Chain) > 0 && len(slot.Heads) != len(r.Members) ||
		slices.ContainsFunc(slot.Checkpoints, func(c *wire.DiskCheckpoint) bool { return c.Area >= areas || c.Bytes > r.areaCapacity() }) {
		return nil
	}
	return slot
}

// writeSlot writes both copies, one after the other and the spare first. A crash
// thus leaves one sound copy, and so does later damage to a single block.
func (l layout) writeSlot(dev Device, member, spare int, slot *wire.DiskSlot) error {
	block, payload := blockdev.Buffer(blockSize), wire.Append(nil, slot)
	for _, which := range []int{spare, 1 - spare} {
		off := l.slotAt(member, which)
		if err := seal(block, payload, l.seed(off)); err != nil {
			return err
		}
		if err := dev.WriteAt(block, off); err != nil {
			return err
		}
	}
	return nil
}

// Probe implements journal.Log, by writing this member's slot as it is.
func (l *Log) Probe(context.Context) error {
	return l.updateSlot(func(view, *wire.DiskSlot) error { return nil })
}

// updateSlot reads the slots, lets change alter a shallow copy of this member's,
// and writes it. It may be called from any goroutine.
func (l *Log) updateSlot(change func(view, *wire.DiskSlot) error) error {
	if l.offline {
		return errors.New("the journal is open for reading only")
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	reader := newSlotReader(l.dev, l.layout)
	v, err := reader.read()
	if err != nil {
		return err
	}
	if err := l.publish(v); err != nil {
		return err
	}
	// A write that failed may yet have landed, so the next builds on it.
	own := l.own
	slot := &wire.DiskSlot{Serial: own.Serial + 1, Claimed: own.Claimed, Chain: own.Chain, Heads: own.Heads, Checkpoints: own.Checkpoints}
	if err := change(v, slot); err != nil {
		return err
	}
	l.mu.Lock()
	l.own = slot
	l.mu.Unlock()
	if err := l.writeSlot(l.dev, l.self, v.spare[l.self], slot); err != nil {
		return fmt.Errorf("writing this node's slot: %w", err)
	}
	return nil
}
