package provision

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"hamds/internal/blockdev"
	"hamds/internal/config"
	"hamds/internal/durable"
	"hamds/internal/pki"
	"hamds/journal"
	"hamds/journal/disk"
	"hamds/journal/raft"
)

// endpoints opens the two ends of a rebuild.
type endpoints struct {
	cfg     *config.Config
	target  config.Target
	cluster pki.Cluster
	opts    RebuildOptions
}

func (e endpoints) raftOptions() (raft.Options, error) {
	node, err := e.cfg.LocalNode(e.opts.Node)
	if err == nil && !slices.Contains(e.cfg.Voters(e.target), node.Name) {
		err = fmt.Errorf("%s is neither a node of %s nor a witness; run this on one that is", node.Name, e.target.Name)
	}
	return RaftOptions(node, e.target, e.cluster), err
}

func (e endpoints) source(ctx context.Context) (source, error) {
	if e.target.Journal.Type == config.RaftJournal {
		return e.raftSource()
	}
	log, dev, err := OpenDisk(e.target, e.cluster, "")
	if err != nil {
		return source{}, err
	}
	// Every running daemon beats on the journal.
	epoch := log.Status().Epoch
	before, err := log.Board().Read()
	quiet := func() error {
		after, err := log.Board().Read()
		if err == nil && (log.Status().Epoch != epoch || !maps.EqualFunc(before, after, bytes.Equal)) {
			err = errors.New("a daemon is still running on this journal; stop mdsd on all of the target's nodes first")
		}
		return err
	}
	if err == nil {
		select {
		case <-ctx.Done():
			err = ctx.Err()
		case <-time.After(max(2*e.cfg.Heartbeat.Timing().Beat, 500*time.Millisecond)):
			err = quiet()
		}
	}
	if err != nil {
		return source{}, errors.Join(err, dev.Close())
	}
	return source{history: log, Closer: dev, movedTo: log.MovedTo, retire: func(movedTo string) (string, error) {
		if err := quiet(); err != nil {
			return "", err
		}
		return "", log.RetireAsRead(ctx, movedTo)
	}}, nil
}

func (e endpoints) raftSource() (source, error) {
	opts, err := e.raftOptions()
	if err != nil {
		return source{}, err
	}
	own, err := raft.OpenCopy(opts)
	switch {
	case errors.Is(err, raft.ErrInUse):
		return source{}, fmt.Errorf("%w; stop mdsd on %s first", err, opts.Self)
	case errors.Is(err, fs.ErrNotExist):
		return source{}, fmt.Errorf("%s has no copy of the journal of %s (%w); run this on a member that has", opts.Self, e.target.Name, err)
	case err != nil:
		return source{}, fmt.Errorf("%w; use another member's copy", err)
	}
	from := source{history: own, Closer: own, incarnation: own.Incarnation(), retire: func(string) (string, error) { return setAside(opts.Dir) }}
	if !own.Whole() {
		from.doubt = fmt.Errorf("the copy on %s may lack what the other members committed; run `hamonctl journal retire` while a majority is up, or accept the loss with --salvage", opts.Self)
		from.missing = "whatever the other members committed without this one"
	}
	return from, nil
}

func (e endpoints) destination() (destination, error) {
	if e.opts.Path == config.RaftJournal {
		if err := e.raftNotInUse(); err != nil {
			return destination{}, err
		}
		return e.raftDestination()
	}
	t := e.target
	to := &site{size: e.opts.Size, sharing: 1, missing: []config.Target{t}}
	var err error
	if to.path, err = filepath.Abs(e.opts.Path); err != nil {
		return destination{}, err
	}
	if _, err := os.Stat(to.path); err != nil && to.size == 0 {
		to.size = t.Journal.Size
	}
	if err := to.survey(e.cluster); err != nil {
		return destination{}, err
	}
	t.Journal.Path = to.path
	format, resumed := to.format, len(to.missing) == 0
	if resumed {
		if !unfinished(t) {
			return destination{}, fmt.Errorf("%s already holds a journal of %s, and a rebuild overwrites nothing", to.path, t.Name)
		}
		format = func(spec disk.Spec) error { return reformat(to.path, spec) }
	}
	return destination{
		name: to.path, resumed: resumed,
		write: func(base journal.Base, _ uint64) (history, io.Closer, error) {
			spec := specOf(e.cluster, t, 0, &base)
			if spec.MovedTo = disk.Unfinished; !resumed {
				spec.Size = to.share()
			}
			if err := format(spec); err != nil {
				return nil, nil, err
			}
			return OpenDisk(t, e.cluster, "")
		},
		install: func() (string, error) {
			log, dev, err := OpenDisk(t, e.cluster, "")
			if err != nil {
				return "", err
			}
			return "", errors.Join(log.Retire(""), dev.Close())
		},
	}, nil
}

// unfinished reports whether the target's journal is one that was never fit to serve.
func unfinished(t config.Target) bool {
	dev, err := blockdev.Open(t.Journal.Path)
	if err != nil {
		return false
	}
	defer dev.Close()
	regions, _ := disk.Inspect(dev) // It lists what it can read.
	return slices.ContainsFunc(regions, func(r disk.Region) bool {
		return r.Target == t.Name && (r.MovedTo == disk.Unfinished || r.MovedTo == disk.Abandoned)
	})
}

func reformat(path string, spec disk.Spec) error {
	dev, err := blockdev.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(disk.Reformat(dev, spec), dev.Close())
}

func (e endpoints) raftNotInUse() error {
	opts, err := e.raftOptions()
	if err != nil {
		return err
	}
	switch own, err := raft.OpenCopy(opts); {
	case err == nil:
		return own.Close()
	case errors.Is(err, raft.ErrInUse):
		return fmt.Errorf("%w; stop mdsd on %s first", err, opts.Self)
	}
	return nil
}

// raftDestination builds the directory under another name, so that a daemon never
// finds one that is half made.
func (e endpoints) raftDestination() (destination, error) {
	final, err := e.raftOptions()
	staged := final
	staged.Dir += raft.Staged
	_, absent := os.Stat(staged.Dir)
	return destination{
		name: "a Raft journal on " + final.Self, resumed: absent == nil,
		write: func(base journal.Base, above uint64) (history, io.Closer, error) {
			if _, err := setAside(staged.Dir); err != nil {
				return nil, nil, err
			}
			if err := raft.Seed(staged, max(above+1, uint64(time.Now().UnixNano())), base); err != nil {
				return nil, nil, err
			}
			seeded, err := raft.OpenCopy(staged)
			return seeded, seeded, err
		},
		install: func() (string, error) {
			aside, err := setAside(final.Dir)
			if err == nil {
				err = os.Rename(staged.Dir, final.Dir)
			}
			return aside, errors.Join(err, durable.SyncDir(filepath.Dir(final.Dir)))
		},
	}, err
}
