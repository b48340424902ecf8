package spread

import (
	"context"
	"errors"

	"hamds/backup/layout"
	"hamds/backup/store"
)

// Spool is a whole copy of a backup on local disk. While the backup is written, it
// holds the blocks that slow destinations have yet to take. A nil Spool takes nothing.
type Spool struct {
	blocks Blocks
	room   int64
	// Err says why the copy is not whole, once the Writer is closed.
	Err error
}

// Local returns where the local copy of a backup lies.
func (b Blocks) Local(local store.Store) Blocks {
	b.Layout, b.Destinations = layout.Layout{Type: layout.Mirror, Destinations: 1, Groups: 1}, []Destination{{Store: local}}
	return b
}

// NewSpool returns a spool that takes at most room bytes.
func NewSpool(b Blocks, local store.Store, room int64) *Spool {
	return &Spool{blocks: b.Local(local), room: room}
}

func (s *Spool) put(ctx context.Context, block int, data []byte) bool {
	if s == nil || s.Err != nil {
		return false
	}
	if s.room -= int64(len(data)); s.room < 0 {
		s.Err = errors.New("it is over the limit for a local copy")
		return false
	}
	frames, _ := codec{Blocks: s.blocks}.encode(block, data) // Only shards can fail.
	s.Err = s.blocks.Destinations[0].Store.Put(ctx, s.blocks.object(layout.Place{First: block}), frames[0])
	return s.Err == nil
}

func (s *Spool) get(ctx context.Context, block, length int) ([]byte, error) {
	b := s.blocks
	b.Size = int64(block)*int64(b.BlockSize) + int64(length)
	return b.fetch(ctx, block, layout.Place{First: block})
}
