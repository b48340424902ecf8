package provision

import (
	"context"
	"errors"
	"fmt"
	"io"

	"hamds/internal/archive"
	"hamds/internal/config"
	"hamds/internal/pki"
	"hamds/journal"
	"hamds/journal/disk"
	"hamds/state"
)

// RebuildOptions says which journal to copy, and where to.
type RebuildOptions struct {
	Target string
	// Path is a device or file, or config.RaftJournal for a Raft journal.
	Path string
	// Size is that of a new disk journal. Zero takes all of a device, or for a new
	// file the size in the config.
	Size int64
	// Node is this host's, whose data_dir has the old or the new Raft journal.
	// Empty stands for the host's name.
	Node string
	// Salvage accepts a journal that may have lost its end: a disk journal up to its
	// damage, or one member's copy of a Raft journal that was not retired.
	Salvage bool
}

// RebuildResult describes the new journal.
type RebuildResult struct {
	Index           uint64 `json:"index"`
	Inodes          uint64 `json:"inodes"`
	NamespaceDigest string `json:"namespace_digest"`
	// Discarded says what a salvage may have left behind, if anything.
	Discarded string `json:"discarded"`
	// SetAside is where this node's old Raft directory now is, if it had one.
	SetAside string `json:"set_aside"`
}

// history is a journal that is read while no daemon runs on it.
type history interface {
	LoadCheckpoint(context.Context, func(io.Reader) error) (uint64, error)
	Read(context.Context, uint64, func(journal.Record) error) (bool, error)
	Status() journal.Status
}

// A source is the journal that a rebuild reads.
type source struct {
	history
	io.Closer
	// doubt, if set, says why it may lack acknowledged records, and missing which.
	doubt   error
	missing string
	// movedTo is where an earlier rebuild has copied a disk journal to.
	movedTo string
	// incarnation is that of a Raft journal.
	incarnation uint64
	// retire keeps any node from serving from it again, and says where its files went.
	retire func(movedTo string) (setAside string, err error)
}

// A destination is the journal that a rebuild makes.
type destination struct {
	name string
	// resumed says that an earlier rebuild has left its work there, unfinished.
	resumed bool
	// write makes it, and returns it for reading.
	write func(base journal.Base, above uint64) (history, io.Closer, error)
	// install puts it where the daemon looks, once the source is retired.
	install func() (setAside string, err error)
}

// Rebuild copies a target into a new journal, of either type, for the nodes that
// the config now gives it. The old journal keeps its content, and is retired.
func Rebuild(ctx context.Context, cfg *config.Config, opts RebuildOptions) (result RebuildResult, err error) {
	t, err := cfg.ChooseTarget(opts.Target)
	if err != nil {
		return result, err
	}
	cluster, err := pki.LoadCluster(cfg.Credentials)
	if err != nil {
		return result, err
	}
	ends := endpoints{cfg: cfg, target: t, cluster: cluster, opts: opts}
	to, err := ends.destination()
	if err != nil {
		return result, err
	}
	from, err := ends.source(ctx)
	if err != nil {
		return result, err
	}
	defer from.Close()
	switch {
	case from.movedTo == disk.Unfinished:
		return result, fmt.Errorf("%s is from a rebuild that did not finish; run this with the config of the old journal", t.Journal.Path)
	case from.movedTo != "" && (from.movedTo != to.name || !to.resumed):
		from.doubt = fmt.Errorf("the journal of %s has already moved to %s, so change the config; only if that one is lost, take this old copy with --salvage", t.Name, from.movedTo)
		from.missing = "all that came after the move to " + from.movedTo
	}

	s, base, discarded, err := salvage(ctx, from, opts.Salvage)
	if err != nil {
		return result, err
	}
	written, closer, err := to.write(base, from.incarnation)
	if err != nil {
		return result, fmt.Errorf("making the new journal, for a state of %d MiB: %w", s.Size()>>20+1, err)
	}
	copied, err := replay(ctx, written)
	if err == nil && copied.Digest() != s.Digest() {
		err = fmt.Errorf("its digest is %v, and should be %v", copied.Digest(), s.Digest())
	}
	if err := errors.Join(err, closer.Close()); err != nil {
		return result, fmt.Errorf("reading the new journal back: %w", err)
	}
	if result.SetAside, err = from.retire(to.name); err != nil {
		return result, fmt.Errorf("the new journal, %s, cannot be used, as retiring the old one failed: %w", to.name, err)
	}
	aside, err := to.install()
	result.SetAside += aside
	result.Index, result.Inodes, result.NamespaceDigest, result.Discarded = s.Index(), s.Counts().Inodes, s.NamespaceDigest().String(), discarded
	return result, err
}

// salvage reads a source to its end. If that may not be the end of the history,
// it carries on only if allowed to, and then as a new incarnation.
func salvage(ctx context.Context, from source, allowed bool) (s *state.State, base journal.Base, discarded string, err error) {
	if from.doubt != nil && !allowed {
		return nil, base, "", from.doubt
	}
	s, err = replay(ctx, from)
	switch _, damaged := errors.AsType[*journal.DamageError](err); {
	case damaged && allowed && s != nil:
		discarded = err.Error()
	case damaged:
		return nil, base, "", fmt.Errorf("%w; --salvage keeps what lies before it, and loses the rest", err)
	case err != nil:
		return nil, base, "", err
	case from.doubt != nil:
		discarded = from.missing
	}
	if discarded != "" {
		return s, archive.Base(s, archive.Horizon{Epoch: from.Status().Epoch}), discarded, nil
	}
	return s, journal.Base{Epoch: from.Status().Epoch, Index: s.Index(), Checkpoint: s.Snapshot().Encode}, "", nil
}

// replay returns the state at the journal's end, or with an error as far as it got.
func replay(ctx context.Context, log history) (*state.State, error) {
	var s *state.State
	index, err := log.LoadCheckpoint(ctx, func(in io.Reader) (err error) {
		s, err = state.Load(in)
		return err
	})
	if err != nil {
		return nil, err
	}
	if index == 0 {
		s = state.New()
	}
	for more := true; more && err == nil; {
		more, err = log.Read(ctx, s.Index(), func(r journal.Record) error { return s.ApplyRecord(r.Index, r.Data) })
	}
	return s, err
}
