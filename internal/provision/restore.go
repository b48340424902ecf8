package provision

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"hamds/internal/archive"
	"hamds/internal/config"
	"hamds/internal/pki"
	"hamds/journal"
	"hamds/state"
)

// ChooseNode returns the named node of a target. With no name it is this host's, or
// failing that the first whose address is here, as on a spare with another host name.
func ChooseNode(cfg *config.Config, t config.Target, name string) (config.Node, error) {
	node, err := cfg.LocalNode(name)
	if err == nil || name != "" {
		return node, err
	}
	for _, name := range t.Nodes {
		if node, _ := cfg.Node(name); checkAddress(node) == nil {
			return node, nil
		}
	}
	return config.Node{}, err
}

// checkAddress uses port 0, which shows that the address is this host's without taking
// it from a daemon.
func checkAddress(node config.Node) error {
	host, _, _ := net.SplitHostPort(node.Address)
	probe, err := net.ListenPacket("udp", net.JoinHostPort(host, "0"))
	if err != nil {
		return err
	}
	return probe.Close()
}

// A ground is one type of journal, as a restore finds, replaces and extends it.
type ground interface {
	// inspect returns the journal's history, or nil if there is no journal yet.
	inspect(context.Context) (history, io.Closer, error)
	// replace never leaves a part of a journal that can be served, nor one that verify has refused.
	replace(base journal.Base, size uint64, verify func(history) error) error
	// extender opens the journal, which holds a copy at that index, to add to it.
	extender(ctx context.Context, index uint64) (extender, error)
}

// An extender adds to a copy.
type extender interface {
	io.Closer
	extend(context.Context, *state.State, [][]byte) error
}

// Restorer writes a restored state into a target's journal, while no daemon runs on it.
// It implements archive.StandIn.
type Restorer struct {
	// Holds describes what a restore would destroy, and is empty if that is nothing.
	Holds string
	// Copy is the journal's state, if that is a copy which has never been served.
	Copy *state.State

	ground  ground
	horizon archive.Horizon
	open    extender
	lock    io.Closer
}

// NewRestorer looks at the journal, and changes nothing in it. node is this host's; it
// may be zero for a disk journal that is not to be extended.
func NewRestorer(ctx context.Context, cfg *config.Config, t config.Target, node config.Node, extends bool) (_ *Restorer, err error) {
	cluster, err := pki.LoadCluster(cfg.Credentials)
	if err != nil {
		return nil, err
	}
	r, ends := &Restorer{}, endpoints{cfg: cfg, target: t, cluster: cluster, opts: RebuildOptions{Node: node.Name}}
	if r.ground = (&diskGround{endpoints: ends}); t.Journal.Type == config.RaftJournal {
		r.ground = &raftGround{endpoints: ends}
	}
	defer func() {
		if err != nil {
			_ = r.Close()
		}
	}()
	if extends || t.Journal.Type == config.RaftJournal {
		if err := r.occupy(node, t, cfg); err != nil {
			return nil, err
		}
	}
	log, closer, err := r.ground.inspect(ctx)
	var s *state.State
	if err == nil && log != nil {
		r.horizon.Epoch = log.Status().Epoch
		s, err = replay(ctx, log)
		_ = closer.Close() // It was only read.
	}
	if _, damaged := errors.AsType[*journal.DamageError](err); damaged || errors.As(err, new(occupied)) {
		r.Holds = "data that cannot be read (" + err.Error() + ")"
	} else if err != nil {
		return nil, err
	}
	if s == nil {
		return r, nil
	}
	mark, isCopy := s.Copy()
	r.horizon = r.horizon.Beyond(archive.Horizon{Floor: max(s.Incarnation(), mark.Floor, uint64(max(s.Time(), 0))), Index: s.Index()})
	if isCopy && err == nil {
		r.Copy = s
	}
	if err == nil && s.NamespaceDigest() != state.New().NamespaceDigest() {
		r.Holds = fmt.Sprintf("%d files and directories, as of %s", s.Counts().Inodes, archive.Moment(time.Unix(0, s.Time())))
	}
	return r, nil
}

// occupied marks storage that holds something which a restore may overwrite if forced to.
type occupied struct{ error }

// occupy keeps a daemon from starting as the node, until Close.
func (r *Restorer) occupy(node config.Node, t config.Target, cfg *config.Config) error {
	if !slices.Contains(cfg.Voters(t), node.Name) {
		return fmt.Errorf("%s is not a node of %s; run this on one that is", node.Name, t.Name)
	}
	if err := os.MkdirAll(node.DataDir, 0o750); err != nil {
		return err
	}
	// Followers of several targets share it, and a daemon takes it for itself.
	lock, err := os.OpenFile(filepath.Join(node.DataDir, "lock"), os.O_RDWR|os.O_CREATE, 0o640)
	if err != nil {
		return err
	}
	if r.lock = lock; syscall.Flock(int(lock.Fd()), syscall.LOCK_SH|syscall.LOCK_NB) != nil {
		return fmt.Errorf("mdsd runs with %s; stop it first", node.DataDir)
	}
	own, err := os.OpenFile(filepath.Join(node.DataDir, "restore-"+t.Name), os.O_RDWR|os.O_CREATE, 0o640)
	if err != nil {
		return err
	}
	if r.lock = (closers{lock, own}); syscall.Flock(int(own.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) != nil {
		return fmt.Errorf("another restore of %s runs on this host; stop it first", t.Name)
	}
	return nil
}

type closers []io.Closer

func (c closers) Close() (err error) {
	for _, closer := range c {
		err = errors.Join(err, closer.Close())
	}
	return err
}

// Replace marks the state as a copy, makes a journal of it, and reads that back.
func (r *Restorer) Replace(ctx context.Context, s *state.State, h archive.Horizon) error {
	if err := r.closeExtender(); err != nil {
		return err
	}
	base := archive.Base(s, h.Beyond(r.horizon))
	r.horizon = r.horizon.Beyond(archive.Horizon{Index: base.Index, Epoch: base.Epoch})
	return r.ground.replace(base, s.Size(), func(written history) error {
		var digest state.Digest
		index, err := written.LoadCheckpoint(ctx, func(in io.Reader) (err error) {
			digest, err = state.Sum(in)
			return err
		})
		if err == nil && (digest != s.Digest() || index != s.Index()) {
			err = fmt.Errorf("it has digest %v at record %d, and should have %v at %d", digest, index, s.Digest(), s.Index())
		}
		if err != nil {
			return fmt.Errorf("reading the new journal back: %w", err)
		}
		return nil
	})
}

// Extend adds records to a journal that holds the copy as it was before them.
func (r *Restorer) Extend(ctx context.Context, s *state.State, records [][]byte) (err error) {
	if r.open == nil {
		if r.open, err = r.ground.extender(ctx, s.Index()-uint64(len(records))); err != nil {
			r.open = nil
			return err
		}
	}
	return r.open.extend(ctx, s, records)
}

func (r *Restorer) closeExtender() (err error) {
	if r.open != nil {
		err, r.open = r.open.Close(), nil
	}
	return err
}

// Close releases the journal.
func (r *Restorer) Close() error {
	err := r.closeExtender()
	if r.lock != nil {
		err = errors.Join(err, r.lock.Close())
	}
	return err
}

var errStarted = errors.New("mdsd has been started on this journal, so it follows the source no more")

// checkpointDue keeps a start from the copy short.
func checkpointDue(s *state.State, st journal.Status) bool {
	const minLogBytes = 32 << 20
	return st.LogBytes >= max(minLogBytes, s.Size()/3) || st.LogLimit > 0 && st.LogBytes >= st.LogLimit/2
}

func isAbsent(err error) bool { return errors.Is(err, fs.ErrNotExist) }
