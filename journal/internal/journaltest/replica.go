package journaltest

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"hamds/journal"
)

// Entry is what a Replica keeps of a record.
type Entry struct {
	Index uint64
	Sum   uint32
}

// EntryOf returns the entry for a record.
func EntryOf(index uint64, data []byte) Entry { return Entry{index, crc32.ChecksumIEEE(data)} }

// Replica is the least user of a journal. Its state is the list of all records.
type Replica struct {
	Log     journal.Log
	History []Entry
	loaded  bool
}

// Index returns the index of the last record in the history.
func (r *Replica) Index() uint64 {
	if len(r.History) == 0 {
		return 0
	}
	return r.History[len(r.History)-1].Index
}

// CatchUp reads all that is committed.
func (r *Replica) CatchUp(ctx context.Context) error {
	for more := true; more; {
		if !r.loaded {
			if err := r.load(ctx); err != nil {
				return err
			}
		}
		var err error
		more, err = r.Log.Read(ctx, r.Index(), func(record journal.Record) error {
			r.History = append(r.History, EntryOf(record.Index, record.Data))
			return nil
		})
		if errors.Is(err, journal.ErrCompacted) {
			r.loaded, more = false, true
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (r *Replica) load(ctx context.Context) error {
	var history []Entry
	index, err := r.Log.LoadCheckpoint(ctx, func(in io.Reader) error {
		data, err := io.ReadAll(in)
		if err == nil {
			history = make([]Entry, len(data)/binary.Size(Entry{}))
			_, err = binary.Decode(data, binary.LittleEndian, history)
		}
		return err
	})
	if err != nil {
		return err
	}
	r.History, r.loaded = history, true
	if r.Index() != index {
		return fmt.Errorf("the checkpoint of record %d ends at record %d", index, r.Index())
	}
	return nil
}

// TakeOver claims the journal from whoever holds it, and reads up to the claim.
func (r *Replica) TakeOver(ctx context.Context) (journal.Term, error) {
	if err := r.CatchUp(ctx); err != nil {
		return nil, err
	}
	term, err := r.Log.Claim(ctx, journal.Claim{Over: r.Log.Status().Epoch, Floor: r.Index()})
	if err != nil {
		return nil, err
	}
	if err := r.CatchUp(ctx); err != nil {
		return nil, err
	}
	if r.Index() != term.Start() {
		if err := term.Confirm(ctx); err != nil {
			return nil, err
		}
		return nil, fmt.Errorf("the term starts after record %d, but reading stops at record %d", term.Start(), r.Index())
	}
	return term, nil
}

// Append commits a record, with a checkpoint first if the journal is full.
func (r *Replica) Append(ctx context.Context, term journal.Term, data []byte) (Entry, error) {
	index, err := term.Append(ctx, data)
	if errors.Is(err, journal.ErrFull) {
		if err = r.Checkpoint(); err == nil {
			index, err = term.Append(ctx, data)
		}
	}
	if err != nil {
		return Entry{}, err
	}
	r.History = append(r.History, EntryOf(index, data))
	return EntryOf(index, data), nil
}

// Checkpoint writes the history as a checkpoint.
func (r *Replica) Checkpoint() error {
	out, err := r.Log.BeginCheckpoint(r.Index())
	if err != nil {
		return err
	}
	if err := binary.Write(out, binary.LittleEndian, r.History); err != nil {
		out.Abort()
		return err
	}
	return out.Commit()
}
