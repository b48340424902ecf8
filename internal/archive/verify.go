package archive

import (
	"context"
	"fmt"
	"io"

	"github.com/prometheus/procfs"

	"hamds/backup"
	"hamds/state"
)

// The ways in which a backup is verified.
const (
	// Restored builds the state, and compares its digest with the source's.
	Restored = "restored"
	// Summed adds the digest up without building the state, for lack of memory.
	Summed = "summed"
	// Read compares a command's output with its checksum.
	Read = "read"
)

// memoryFactor is a state's memory for each byte of its checkpoint, with room to spare.
const memoryFactor = 4

func hasMemoryFor(checkpointBytes int64) bool {
	proc, err := procfs.NewDefaultFS()
	if err != nil {
		return true
	}
	info, err := proc.Meminfo()
	return err != nil || info.MemAvailableBytes == nil || *info.MemAvailableBytes/memoryFactor > uint64(checkpointBytes)
}

// Verify restores a backup from its destinations into memory, and records the outcome
// in its manifest. It returns the way in which it did so.
func Verify(ctx context.Context, c *backup.Catalog, b *backup.Backup, meter Meter) (method string, err error) {
	method, _, err = verify(ctx, c, b, meter)
	return method, err
}

// verify also returns the state, if it has built one.
func verify(ctx context.Context, c *backup.Catalog, b *backup.Backup, meter Meter) (method string, restored *Recovery, err error) {
	method, restore := Restored, func(content io.Reader) error {
		s, err := load(content, b)
		restored = &Recovery{State: s, Backup: b}
		return err
	}
	switch {
	case b.Source == backup.SourceCommand:
		method, restore = Read, func(io.Reader) error { return nil }
	case !hasMemoryFor(b.Bytes):
		method, restore = Summed, func(content io.Reader) error {
			digest, err := state.Sum(content)
			return compare(b, digest, err)
		}
	}
	err = c.Verify(ctx, b, meter.Phase(PhaseRestoring, b.Bytes), restore)
	return method, restored, err
}

func load(content io.Reader, b *backup.Backup) (*state.State, error) {
	s, err := state.Load(content)
	if err != nil {
		return nil, compare(b, state.Digest{}, err)
	}
	if s.Index() != b.Index {
		return nil, fmt.Errorf("backup %s is %w: it holds record %d, and not %d", b.ID, backup.ErrDamaged, s.Index(), b.Index)
	}
	return s, compare(b, s.Digest(), nil)
}

func compare(b *backup.Backup, got state.Digest, err error) error {
	if err == nil && got.String() != b.Digest {
		err = fmt.Errorf("it restores to digest %v, and its source had %s", got, b.Digest)
	}
	if err != nil {
		return fmt.Errorf("backup %s is %w: %w", b.ID, backup.ErrDamaged, err)
	}
	return nil
}
