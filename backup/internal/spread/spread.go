// Package spread moves the blocks of one backup to and from its destinations, by
// any layout, with one writer and one reader.
//
// It promises that a block is delivered only if its checksum holds, and that a
// slow, hung or lost destination costs no more than its share of the bandwidth.
package spread

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"

	"github.com/klauspost/reedsolomon"

	"hamds/backup/layout"
	"hamds/backup/store"
)

// MinBlock and MaxBlock bound a block's size. The longest run of the largest blocks
// fits one object.
const (
	MinBlock = 4 << 10
	MaxBlock = 16 << 20
)

const (
	// credits is how many transfers a destination has under way at once.
	credits = 2
	// memory bounds the blocks that wait, unless a few for each destination are more.
	memory = 256 << 20
)

// ErrDamaged marks an object that is missing, cut or altered.
var ErrDamaged = errors.New("damaged")

// Blocks describes where one backup lies.
type Blocks struct {
	// ID goes into each checksum, and Dir holds the objects.
	ID, Dir   string
	Layout    layout.Layout
	BlockSize int
	// Size is the bytes of all blocks together. A Writer does not read it.
	Size int64
	// Destinations has an entry for each of the layout's.
	Destinations []Destination
}

// Destination is a store, or the reason why there is none.
type Destination struct {
	Store  store.Store
	Absent error
}

// Count returns the number of blocks.
func (b Blocks) Count() int { return int((b.Size + int64(b.BlockSize) - 1) / int64(b.BlockSize)) }

// From returns the numbers of the blocks from first on.
func (b Blocks) From(first int) (numbers []int) {
	for block := first; block < b.Count(); block++ {
		numbers = append(numbers, block)
	}
	return numbers
}

// Wanted returns destinations, of those lost, whose return would make every block
// readable, and of which none is spare.
func (b Blocks) Wanted(lost layout.Set) (wanted layout.Set) {
	var gone layout.Set
	for i := range b.Destinations {
		switch {
		case !lost.Has(i):
		case b.Layout.Keeps(b.Count(), gone|1<<i):
			gone |= 1 << i
		default:
			wanted |= 1 << i
		}
	}
	return wanted
}

func (b Blocks) length(block int) int {
	return int(min(int64(b.BlockSize), b.Size-int64(block)*int64(b.BlockSize)))
}

// frameSize is what a copy or shard takes, with its checksum.
func (b Blocks) frameSize(block int) int {
	need := b.Layout.Need()
	return (b.length(block)+need-1)/need + sha256.Size
}

func (b Blocks) object(p layout.Place) string {
	switch {
	case p.Run > 0:
		return fmt.Sprintf("%s/%08d.run", b.Dir, p.First)
	case b.Layout.Type == layout.Erasure:
		return fmt.Sprintf("%s/%08d.%d", b.Dir, p.First, p.Shard)
	}
	return fmt.Sprintf("%s/%08d", b.Dir, p.First)
}

// members returns the blocks whose frames make up a place's object, of count in all.
func (b Blocks) members(p layout.Place, count int) (blocks []int) {
	for block := p.First; block < count && len(blocks) < max(p.Run, 1); block += b.Layout.Groups {
		blocks = append(blocks, block)
	}
	return blocks
}

// checksum ties a payload to its backup and position, so that a misplaced object fails too.
func (b Blocks) checksum(block, shard int, payload []byte) []byte {
	h := sha256.New()
	fmt.Fprintf(h, "%s %d %d\n", b.ID, block, shard)
	h.Write(payload)
	return h.Sum(nil)
}

// fetch returns the payload of one copy or shard.
func (b Blocks) fetch(ctx context.Context, block int, p layout.Place) ([]byte, error) {
	d, size := b.Destinations[p.Destination], b.frameSize(block)
	if d.Store == nil {
		return nil, d.Absent
	}
	offset, ask := int64((block-p.First)/b.Layout.Groups)*int64(b.BlockSize+sha256.Size), size
	if members := b.members(p, b.Count()); block == members[len(members)-1] {
		ask++ // Bytes past the end are an alteration as well.
	}
	frame, err := d.Store.Get(ctx, b.object(p), offset, int64(ask))
	damaged := func(how string) error {
		return fmt.Errorf("%s: %s is %w: %s", d.Store.Name(), b.object(p), ErrDamaged, how)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, damaged("it is missing")
	case err != nil:
		return nil, err
	case len(frame) < size:
		return nil, damaged("it is cut short")
	}
	payload := frame[:size-sha256.Size]
	if !bytes.Equal(frame[len(payload):], b.checksum(block, p.Shard, payload)) {
		return nil, damaged("it fails its checksum")
	}
	return payload, nil
}

// A codec turns a block into frames, one for each shard, and payloads back into a block.
type codec struct {
	Blocks
	// rs is nil for a layout of copies.
	rs reedsolomon.Encoder
}

func newCodec(b Blocks) (c codec, err error) {
	if c.Blocks = b; b.Layout.Type == layout.Erasure {
		c.rs, err = reedsolomon.New(b.Layout.Data, b.Layout.Width()-b.Layout.Data, reedsolomon.WithMaxGoroutines(1))
	}
	return c, err
}

func (c codec) encode(block int, data []byte) ([][]byte, error) {
	need, count := c.Layout.Need(), 1
	if c.rs != nil {
		count = c.Layout.Width()
	}
	frames, size := make([][]byte, count), (len(data)+need-1)/need
	for i := range frames {
		frames[i] = make([]byte, size, size+sha256.Size)
		copy(frames[i], data[min(i*size, len(data)):])
	}
	if c.rs != nil {
		if err := c.rs.Encode(frames); err != nil {
			return nil, err
		}
	}
	for i, payload := range frames {
		frames[i] = append(payload, c.checksum(block, i, payload)...)
	}
	return frames, nil
}

// decode takes the payloads by shard, with nil for those that did not come.
func (c codec) decode(block int, shards [][]byte) ([]byte, error) {
	if c.rs == nil {
		return shards[0], nil
	}
	if err := c.rs.ReconstructData(shards); err != nil {
		return nil, err
	}
	return bytes.Join(shards[:c.Layout.Data], nil)[:c.length(block)], nil
}
