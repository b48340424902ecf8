// Package journal is the contract between a target and the storage of its
// history. It carries opaque records and checkpoints, and it alone decides
// which node may add to them.
//
// A back end promises, whatever the nodes' clocks and pauses:
//
//   - a record that Append acknowledged is read by every node, at the same index;
//   - a record that Read delivered is never withdrawn;
//   - once a claim has succeeded, no earlier term appends or confirms anything.
//
// The package serves mdsd; other programs use package client.
package journal

import (
	"context"
	"errors"
	"fmt"
	"io"
)

// MaxRecord is the size of the largest record.
const MaxRecord = 256 << 10

// Leap is the least by which the index moves on when a journal carries on from a history
// whose end is lost. No history gets half as far, so a node that finds a peer that far
// ahead knows that its own journal has been replaced.
const Leap = 1 << 40

// Log is one node's handle on one target's journal.
//
// Status may be called from any goroutine, and a Checkpoint may be written from
// its own. All else, the Term included, belongs to one goroutine. A call can
// outlast its context while the storage hangs.
type Log interface {
	// Read hands visit the committed records after the given index, in order,
	// without waiting for new ones. It returns more if it stopped short of the
	// end, and ErrCompacted if the next record is only to be had as part of a
	// checkpoint.
	Read(ctx context.Context, after uint64, visit func(Record) error) (more bool, err error)

	// Claim starts a new epoch for this node, and so ends all earlier terms. The
	// caller must then Read up to Term.Start before it appends.
	Claim(ctx context.Context, claim Claim) (Term, error)

	// BeginCheckpoint starts a checkpoint that covers the records up to index,
	// which must be the last one read, appended or loaded. One is written at a time.
	BeginCheckpoint(index uint64) (Checkpoint, error)

	// LoadCheckpoint hands the newest sound checkpoint to decode, and returns its
	// index, or zero if there is none. If one turns out damaged, decode may be
	// called again with an older one.
	LoadCheckpoint(ctx context.Context, decode func(io.Reader) error) (index uint64, err error)

	// Probe checks that this node can write, and disturbs nobody.
	Probe(ctx context.Context) error

	// Status returns what the latest calls have seen. It never waits.
	Status() Status
}

// Record is one committed record. Indexes rise by one.
type Record struct {
	Index, Epoch uint64
	// Data is valid until visit returns.
	Data []byte
}

// Claim holds the conditions under which a node wants the journal.
type Claim struct {
	// Over is the epoch that the caller has decided to end. If a later one has
	// been claimed since, the claim fails with ErrDeposed and disturbs nobody.
	Over uint64
	// Floor is an index that the caller knows was committed. A journal that ends
	// before it has lost records, and the claim fails with a DamageError.
	Floor uint64
}

// Term is the right to append, for the length of one epoch.
type Term interface {
	Epoch() uint64
	// Start is the index of the last record of the earlier epochs.
	Start() uint64
	// Context is cancelled when the term is found to be over. Its cause says why.
	Context() context.Context

	// Append commits a record and returns its index. A success also confirms the
	// term. ErrFull and ErrTooLarge write nothing; any other error ends the term,
	// and the record may or may not be committed.
	Append(ctx context.Context, data []byte) (uint64, error)
	// Confirm succeeds only if the term was still in force at some moment after
	// the call began. An error ends the term.
	Confirm(ctx context.Context) error
	// Resign ends the term.
	Resign()
}

// Checkpoint is a checkpoint being written. It ends with Commit or Abort.
type Checkpoint interface {
	// Write fails with ErrFull past Status.CheckpointLimit.
	io.Writer
	// Commit makes it durable, and lets the records that it covers go.
	Commit() error
	Abort()
}

// Base is the end of one journal, from which a new one carries on.
type Base struct {
	Epoch, Index uint64
	Checkpoint   func(io.Writer) error
}

// Status describes a journal.
type Status struct {
	// Epoch is the highest that was claimed, and Holder the node that claimed it.
	// Holder is empty before the first claim.
	Epoch  uint64
	Holder string

	CheckpointIndex uint64
	// CheckpointLimit is the size of the largest checkpoint; zero for no limit.
	CheckpointLimit uint64
	// LogBytes is the space taken by records that no checkpoint covers. A
	// checkpoint is needed well before it reaches LogLimit.
	LogBytes, LogLimit uint64
	// LocalCheckpoints says that each node has to write its own.
	LocalCheckpoints bool

	// Behind says that this node has yet to learn what was committed before it opened the journal.
	Behind bool
	// Trouble says why this node cannot commit for now, for lack of other nodes.
	// Its term, if it has one, lasts: Append and Confirm wait.
	Trouble string
}

var (
	// ErrDeposed means that another node has claimed a later epoch.
	ErrDeposed = errors.New("another node has claimed a later epoch")
	// ErrResigned ends a term that its holder gave up.
	ErrResigned = errors.New("the epoch was given up")
	// ErrCompacted means that the reader must load a checkpoint.
	ErrCompacted = errors.New("the records have made way for a checkpoint")
	// ErrFull means that a record must wait for a checkpoint, or that a
	// checkpoint does not fit.
	ErrFull = errors.New("the journal is full")
	// ErrTooLarge refuses a record above MaxRecord.
	ErrTooLarge = fmt.Errorf("the record is over the limit of %d bytes", MaxRecord)
	// ErrForeign means that the storage is not this target's journal.
	ErrForeign = errors.New("not this target's journal")
	// ErrTwin means that something else writes under this node's name.
	ErrTwin = errors.New("another daemon writes to the journal under this node's name")
)

// DamageError reports that acknowledged data cannot be read back.
type DamageError struct {
	// Path and Offset say where. Offset is negative if it is not known.
	Path   string
	Offset int64
	What   string
}

func (e *DamageError) Error() string {
	if e.Offset < 0 {
		return fmt.Sprintf("%s is damaged: %s", e.Path, e.What)
	}
	return fmt.Sprintf("%s is damaged at offset %d: %s", e.Path, e.Offset, e.What)
}
