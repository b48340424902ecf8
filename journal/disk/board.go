package disk

import (
	"slices"

	"hamds/internal/blockdev"
)

// Board is a heartbeat channel: a block for each member, which holds its latest
// packet. Post and Read may run at once, but neither beside itself.
type Board struct {
	layout
	dev     Device
	self    int
	out, in []byte
	packets map[string][]byte
}

// firstAlike returns the device's first journal with the same members as this one.
func (l layout) firstAlike(all []layout) layout {
	members := slices.Sorted(slices.Values(l.Members))
	return all[slices.IndexFunc(all, func(other layout) bool { return slices.Equal(slices.Sorted(slices.Values(other.Members)), members) })]
}

// Board returns a handle on the heartbeat blocks. Journals with the same device and
// members share those of the first, so any of them shows whether a daemon runs.
func (l *Log) Board() *Board {
	b := &Board{layout: l.board, dev: l.dev, self: -1, packets: map[string][]byte{}}
	if l.self >= 0 {
		b.self = slices.Index(b.Members, l.Members[l.self])
	}
	b.out, b.in = blockdev.Buffer(blockSize), blockdev.Buffer(len(b.Members)*blockSize)
	return b
}

// Post replaces this member's packet.
func (b *Board) Post(packet []byte) error {
	off := b.boardAt(b.self)
	if err := seal(b.out, packet, b.seed(off)); err != nil {
		return err
	}
	return b.dev.WriteAt(b.out, off)
}

// Read returns the packets by member, valid until the next Read. A block that is
// blank or caught in mid-write is left out.
func (b *Board) Read() (map[string][]byte, error) {
	if err := b.dev.ReadAt(b.in, b.boardAt(0)); err != nil {
		return nil, err
	}
	clear(b.packets)
	for member, name := range b.Members {
		if packet, err := unseal(b.in[member*blockSize:][:blockSize], b.seed(b.boardAt(member))); err == nil {
			b.packets[name] = packet
		}
	}
	return b.packets, nil
}
