package disk

import (
	"errors"
	"fmt"

	"hamds/internal/blockdev"
	"hamds/internal/wire"
	"hamds/journal"
)

// Spec describes a journal to be made.
type Spec struct {
	ClusterID       [16]byte
	Cluster, Target string
	Members         []string
	// Size is the bytes of the device that the target takes.
	Size int64
	// Salt must be random.
	Salt uint64
	// Base, if set, is the state to carry on from.
	Base *journal.Base
	// MovedTo, if set, keeps the journal from being served until Retire has cleared it.
	MovedTo string
}

// Extent is a range of bytes on a device.
type Extent struct{ Offset, Size int64 }

// Region describes one target's journal on a device.
type Region struct {
	Extent
	ClusterID       [16]byte
	Cluster, Target string
	Members         []string
	// MovedTo is empty unless the journal is retired.
	MovedTo string
	// Board holds the heartbeat blocks, and Lanes each member's records.
	Board Extent
	Lanes []Extent
}

// MinSize returns the size of the smallest journal for that many members.
func MinSize(members int) int64 {
	return int64(controlBlocks(members)+uint64(members)*4*minLaneBlocks) * blockSize
}

// Inspect lists the journals on a device, which may be none.
func Inspect(dev Device) ([]Region, error) {
	layouts, err := readLayouts(dev)
	var regions []Region
	for _, l := range layouts {
		r := Region{
			Extent: Extent{l.offset, int64(l.RegionBlocks) * blockSize}, ClusterID: [16]byte(l.ClusterId),
			Cluster: l.Cluster, Target: l.Target, Members: l.Members, MovedTo: l.MovedTo,
			Board: Extent{l.boardAt(0), int64(len(l.Members)) * blockSize},
		}
		for member := range l.Members {
			r.Lanes = append(r.Lanes, Extent{l.laneAt(member), int64(l.LaneBlocks) * blockSize})
		}
		regions = append(regions, r)
	}
	return regions, err
}

// readLayouts returns the regions up to the first that it cannot read.
func readLayouts(dev Device) ([]layout, error) {
	var layouts []layout
	blocks := blockdev.Buffer(copies * blockSize)
	for offset := int64(0); offset+int64(len(blocks)) <= dev.Size() && len(layouts) < maxRegions; {
		if err := dev.ReadAt(blocks, offset); err != nil {
			return layouts, err
		}
		payload, err := unsealHeader(blocks)
		l := layout{&wire.DiskHeader{}, offset}
		switch {
		case errors.Is(err, errNoMagic):
			return layouts, nil
		case errors.Is(err, errChecksum), err == nil && (l.UnmarshalVT(payload) != nil || !l.sound()):
			return layouts, &journal.DamageError{Path: dev.Name(), Offset: offset, What: "neither copy of the header is sound"}
		case err != nil:
			return layouts, fmt.Errorf("%s: %w", dev.Name(), err)
		case l.at(l.RegionBlocks) > dev.Size():
			what := fmt.Sprintf("it ends there, but the journal of %s reaches to %d", l.Target, l.at(l.RegionBlocks))
			return layouts, &journal.DamageError{Path: dev.Name(), Offset: dev.Size(), What: what}
		}
		layouts = append(layouts, l)
		offset = l.at(l.RegionBlocks)
	}
	return layouts, nil
}

// unsealHeader returns the first sound one of a header's two copies.
func unsealHeader(blocks []byte) ([]byte, error) {
	payload, err := unseal(blocks[:blockSize], 0)
	if first := err; first != nil {
		if payload, err = unseal(blocks[blockSize:], 0); errors.Is(err, errNoMagic) {
			err = first
		}
	}
	return payload, err
}

// Format adds a journal after those that the device already holds. The caller
// has made sure that nothing else lives there. The header goes last, so an
// interrupted format leaves no journal.
func Format(dev Device, spec Spec) error {
	l, err := plan(dev, spec)
	if err != nil {
		return err
	}
	if next := l.at(l.RegionBlocks); next+copies*blockSize <= dev.Size() {
		// A header left from an earlier life of the device must not join the chain.
		if err := Erase(dev, next); err != nil {
			return err
		}
	}
	return l.format(dev, spec.Base)
}

func (l layout) format(dev Device, base *journal.Base) error {
	for member := range l.Members {
		if err := formatMember(dev, l, member, base); err != nil {
			return err
		}
	}
	return l.writeHeader(dev)
}

func (l layout) writeHeader(dev Device) error {
	block := blockdev.Buffer(blockSize)
	if err := seal(block, wire.Append(nil, l.DiskHeader), 0); err != nil {
		return err
	}
	if err := dev.WriteAt(block, l.at(1)); err != nil {
		return err
	}
	return dev.WriteAt(block, l.at(0))
}

func plan(dev Device, spec Spec) (layout, error) {
	others, err := readLayouts(dev)
	if err != nil {
		return layout{}, err
	}
	offset := int64(0)
	for _, other := range others {
		if [16]byte(other.ClusterId) != spec.ClusterID || other.Target == spec.Target {
			return layout{}, fmt.Errorf("%s already holds the journal of %s in cluster %s", dev.Name(), other.Target, other.Cluster)
		}
		offset = other.at(other.RegionBlocks)
	}
	if len(others) == maxRegions {
		return layout{}, fmt.Errorf("a device has at most %d journals", maxRegions)
	}
	return shape(dev, spec, offset)
}

func shape(dev Device, spec Spec, offset int64) (l layout, err error) {
	switch n := len(spec.Members); {
	case n < 1 || n > maxMembers:
		return l, fmt.Errorf("a journal has 1 to %d members", maxMembers)
	case spec.Size < MinSize(n):
		return l, fmt.Errorf("%s would give %s %d bytes, and with %d nodes it needs at least %d", dev.Name(), spec.Target, spec.Size, n, MinSize(n))
	}
	l = sized(spec)
	if l.offset = offset; l.at(l.RegionBlocks) > dev.Size() {
		return l, fmt.Errorf("%s has %d bytes free, and %s needs %d", dev.Name(), dev.Size()-l.offset, spec.Target, spec.Size)
	}
	return l, nil
}

func sized(spec Spec) layout {
	l := layout{DiskHeader: &wire.DiskHeader{
		ClusterId: spec.ClusterID[:], Cluster: spec.Cluster, Target: spec.Target, Salt: spec.Salt, Members: spec.Members,
		RegionBlocks: uint64(spec.Size / blockSize), MovedTo: spec.MovedTo,
	}}
	if spec.Base != nil {
		l.BaseEpoch, l.BaseIndex = spec.Base.Epoch, spec.Base.Index
	}
	share := (l.RegionBlocks - controlBlocks(len(l.Members))) / uint64(len(l.Members))
	l.LaneBlocks = min(share/4, maxLaneBlocks)
	l.AreaBlocks = (share - l.LaneBlocks) / areas
	return l
}

func formatMember(dev Device, l layout, member int, base *journal.Base) error {
	// A lane starts as a lap of empty records. Zeros in a lane are then always
	// damage, and on a file no append has to allocate space.
	const step = 256
	buf := blockdev.Buffer(step * blockSize)
	for position := uint64(0); position < l.LaneBlocks; position += step {
		count := min(step, l.LaneBlocks-position)
		for i := range count {
			l.encodeRecord(buf[i*blockSize:], member, cursor{position: position + i}, nil)
		}
		if err := dev.WriteAt(buf[:count*blockSize], l.positionAt(member, position)); err != nil {
			return err
		}
	}

	slot := &wire.DiskSlot{}
	if base != nil && base.Index > 0 && member == 0 {
		w := newAreaWriter(dev, l, member, &wire.DiskCheckpoint{Index: base.Index})
		if err := base.Checkpoint(w); err != nil {
			return err
		}
		if err := w.flush(); err != nil {
			return err
		}
		slot.Checkpoints = append(slot.Checkpoints, w.about)
	}
	if err := l.writeSlot(dev, member, 0, slot); err != nil {
		return err
	}
	return dev.WriteAt(blockdev.Buffer(blockSize), l.boardAt(member))
}
