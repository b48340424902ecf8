package provision

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"hamds/internal/blockdev"
	"hamds/journal"
	"hamds/journal/disk"
	"hamds/state"
)

// diskGround is a target's place on its device.
type diskGround struct {
	endpoints
	// erase, unless negative, is where something begins that only a forced restore replaces.
	erase int64
}

func (g *diskGround) site() *site {
	sites := sitesOf(g.cfg)
	return sites[slices.IndexFunc(sites, func(s *site) bool { return s.path == g.target.Journal.Path })]
}

func (g *diskGround) own(regions []disk.Region) int {
	return slices.IndexFunc(regions, func(r disk.Region) bool { return r.Target == g.target.Name && r.ClusterID == g.cluster.ID })
}

func (g *diskGround) inspect(ctx context.Context) (history, io.Closer, error) {
	g.erase = -1
	dev, err := blockdev.Open(g.target.Journal.Path)
	if isAbsent(err) {
		return nil, nil, g.site().survey(g.cluster)
	} else if err != nil {
		return nil, nil, err
	}
	defer dev.Close()
	regions, err := disk.Inspect(dev)
	if g.own(regions) >= 0 {
		from, err := g.source(ctx)
		if errors.Is(err, disk.ErrAbandoned) {
			return nil, nil, nil
		}
		return from, from, err
	}
	if _, damaged := errors.AsType[*journal.DamageError](err); damaged && (len(regions) == 0 || regions[0].ClusterID == g.cluster.ID) {
		if g.erase = 0; len(regions) > 0 {
			g.erase = regions[len(regions)-1].Offset + regions[len(regions)-1].Size
		}
		return nil, nil, err
	}
	// A file system, a volume or another cluster's journal is never overwritten, even by force.
	err = g.site().survey(g.cluster)
	what, _ := blockdev.Identify(dev)
	if busy, _ := blockdev.InUse(dev.Name()); err != nil && len(regions) == 0 && what == blockdev.Unrecognised && !busy {
		g.erase, err = 0, occupied{fmt.Errorf("%s holds %s", dev.Name(), what)}
	}
	return nil, nil, err
}

func (g *diskGround) replace(base journal.Base, size uint64, verify func(history) error) error {
	t, s := g.target, g.site()
	dev, err := blockdev.Open(t.Journal.Path)
	var regions []disk.Region
	if err == nil {
		defer dev.Close()
		if g.erase >= 0 {
			err = g.wipe(dev)
		}
		regions, _ = disk.Inspect(dev)
	}
	var space int64
	at := g.own(regions)
	switch {
	case err != nil && !isAbsent(err):
		return err
	case at >= 0:
		space = regions[at].Size
	default:
		if err := s.survey(g.cluster); err != nil {
			return err
		}
		space = s.share()
	}
	if room := disk.Room(space, len(t.Nodes)); size > room {
		return fmt.Errorf("%s is too small: the state takes %d MiB, and a journal of %d MiB has room for %d; use a larger device, or raise journal.size and move away any file that is there",
			t.Journal.Path, size>>20+1, space>>20, room>>20)
	}
	if at >= 0 {
		err = disk.Reformat(dev, specOf(g.cluster, t, space, &base))
	} else {
		err = s.format(specOf(g.cluster, t, space, &base))
	}
	if err != nil {
		return err
	}
	written, closer, err := OpenDisk(t, g.cluster, "")
	if err != nil {
		return err
	}
	if err = verify(written); err != nil {
		err = errors.Join(err, written.Retire(disk.Abandoned))
	}
	return errors.Join(err, closer.Close())
}

// wipe clears what inspect has found in the way. With no journal before it, that is
// also the two ends by which a device is taken to be blank.
func (g *diskGround) wipe(dev *blockdev.Device) error {
	offset := g.erase
	if g.erase = -1; offset > 0 {
		return disk.Erase(dev, offset)
	}
	zeros := blockdev.Buffer(int(min(1<<20, dev.Size())))
	return errors.Join(dev.WriteAt(zeros, 0), dev.WriteAt(zeros, dev.Size()-int64(len(zeros))))
}

type diskExtender struct {
	io.Closer
	log  *disk.Log
	term journal.Term
	// index is the last record in the journal.
	index uint64
}

func (g *diskGround) extender(ctx context.Context, index uint64) (extender, error) {
	log, dev, err := OpenDisk(g.target, g.cluster, g.opts.Node)
	if err != nil {
		return nil, err
	}
	e := &diskExtender{Closer: dev, log: log}
	e.index, err = log.LoadCheckpoint(ctx, func(in io.Reader) error {
		_, err := io.Copy(io.Discard, in)
		return err
	})
	if holder := log.Status().Holder; err == nil && holder != "" && holder != g.opts.Node {
		err = fmt.Errorf("%s has claimed this journal; follow as that node, or start anew with --force", holder)
	}
	if err == nil {
		e.term, err = log.Claim(ctx, journal.Claim{Over: log.Status().Epoch})
	}
	for more := true; more && err == nil; {
		more, err = log.Read(ctx, e.index, func(r journal.Record) error {
			e.index = r.Index
			return nil
		})
	}
	if err == nil && e.index != index {
		err = errStarted
	}
	if err != nil {
		return nil, errors.Join(err, dev.Close())
	}
	return e, nil
}

// extend has room, as runs are short and a checkpoint comes when the log is half full.
func (e *diskExtender) extend(ctx context.Context, s *state.State, records [][]byte) error {
	for _, record := range records {
		if _, err := e.term.Append(ctx, record); errors.Is(err, journal.ErrDeposed) {
			return errStarted
		} else if err != nil {
			return err
		}
	}
	if !checkpointDue(s, e.log.Status()) {
		return nil
	}
	out, err := e.log.BeginCheckpoint(s.Index())
	if err != nil {
		return err
	}
	defer out.Abort()
	if err := s.Snapshot().Encode(out); err != nil {
		return fmt.Errorf("writing a checkpoint of %d MiB: %w", s.Size()>>20+1, err)
	}
	return out.Commit()
}
