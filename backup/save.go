package backup

import (
	"bufio"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"hamds/backup/internal/spread"
	"hamds/backup/layout"
	"hamds/backup/store"
)

// ErrParent marks the failure of an incremental backup that a full one would not meet.
var ErrParent = errors.New("the previous backup cannot be read")

// Plan says how to store a backup.
type Plan struct {
	Node      string
	Layout    layout.Layout
	BlockSize int
	// LocalLimit is the size of the largest backup that is kept on local disk too.
	LocalLimit int64
	// Parent, unless nil, makes the backup an incremental one. Diff must then read all
	// of the content, and write how it differs from the parent's.
	Parent *Backup
	Diff   func(parent, content io.Reader, delta *Delta) error
	// Begin is called once the destinations are ready. The content must end in an error,
	// and not in io.EOF, unless it is complete.
	Begin    func() (Point, io.Reader, error)
	Progress Progress
}

func (p Plan) check(destinations int) error {
	if p.Layout.Destinations != destinations {
		return fmt.Errorf("the layout is for %d destinations, and there are %d", p.Layout.Destinations, destinations)
	}
	if p.BlockSize < MinBlock || p.BlockSize > MaxBlock {
		return fmt.Errorf("a block has %d to %d bytes, not %d", MinBlock, MaxBlock, p.BlockSize)
	}
	return p.Layout.Check()
}

// Base returns the backup that the next one of an incarnation can be an increment on, or
// nil. All that it needs must be whole and laid out alike, so that an increment never
// survives less than it seems to. longest bounds the chain, the new backup included.
func (c *Catalog) Base(incarnation uint64, l layout.Layout, longest int) *Backup {
	b := c.Newest(func(b *Backup) bool { return b.Incarnation == incarnation })
	if b == nil {
		return nil
	}
	chain, err := c.Chain(b)
	if err != nil || len(chain) >= longest || slices.ContainsFunc(chain, func(b *Backup) bool {
		return !b.Good() || !b.Whole() || b.Layout != l || !slices.Equal(b.at, c.repository.Destinations)
	}) {
		return nil
	}
	return b
}

// Save stores a backup, and adds it to the catalog. It succeeds if the layout can do
// without the destinations that failed, and returns their errors as faults.
func (c *Catalog) Save(ctx context.Context, plan Plan) (_ *Backup, faults []error, err error) {
	r := c.repository
	if err := plan.check(len(r.Destinations)); err != nil {
		return nil, nil, err
	}
	b := &Backup{at: slices.Clone(r.Destinations), Manifest: Manifest{
		Version: formatVersion, ID: newID(time.Now()), Target: r.Target, Source: r.Source, Node: plan.Node, BlockSize: plan.BlockSize, Layout: plan.Layout,
	}}
	for _, s := range r.Destinations {
		b.Destinations = append(b.Destinations, s.Name())
	}
	causes := make([]error, len(b.at))
	// strike takes failed destinations out, and fails if too few are left.
	strike := func(errs []error) error {
		var lost layout.Set
		for i, err := range errs {
			if causes[i] == nil && err != nil {
				causes[i], b.at[i] = err, nil
			}
			if b.at[i] == nil {
				lost |= 1 << i
			}
		}
		if plan.Layout.Survives(lost) {
			return nil
		}
		return errors.Join(causes...)
	}
	if err := strike(each(b.at, func(i int, s store.Store) error {
		if c.shelves[i].err != nil {
			return c.shelves[i].err
		}
		return r.enter(ctx, s)
	})); err != nil {
		return nil, nil, err
	}
	begun, named := slices.Clone(b.at), make([]store.Store, len(b.at))
	defer func() { r.tidy(ctx, b, begun, named, err != nil) }()

	failed, err := c.writeBlocks(ctx, b, causes, plan)
	if err == nil {
		err = strike(failed)
	}
	if err == nil && plan.Parent != nil {
		// Until its first block was written, nothing told a Prune to spare the parent.
		if !slices.Equal(r.stillListed(ctx, plan.Parent), plan.Parent.at) {
			err = fmt.Errorf("%w: backup %s has been removed meanwhile", ErrParent, plan.Parent.ID)
		}
	}
	if err == nil {
		copy(named, b.at)
		err = strike(r.writeManifest(ctx, b.Manifest, b.at))
	}
	if err != nil {
		return nil, nil, err
	}
	b.local = b.local && r.writeManifest(ctx, b.Manifest, []store.Store{r.Local})[0] == nil
	for i, cause := range causes {
		if cause != nil {
			faults, c.shelves[i].err = append(faults, cause), cause
		}
	}
	c.Backups = append(c.Backups, b)
	return b, faults, nil
}

func (c *Catalog) writeBlocks(ctx context.Context, b *Backup, causes []error, plan Plan) (failed []error, err error) {
	r := c.repository
	blocks := spread.Blocks{ID: b.ID, Dir: r.blocksPath(b.ID), Layout: b.Layout, BlockSize: b.BlockSize}
	for i, s := range b.at {
		blocks.Destinations = append(blocks.Destinations, spread.Destination{Store: s, Absent: causes[i]})
	}
	var spool *spread.Spool
	if r.Local != nil && plan.LocalLimit > 0 {
		spool = spread.NewSpool(blocks, r.Local, plan.LocalLimit)
	}
	content := &tally{sum: sha256.New(), progress: plan.Progress}
	if b.Point, content.in, err = plan.Begin(); err != nil {
		return nil, err
	}
	w, err := spread.NewWriter(ctx, blocks, spool)
	if err != nil {
		return nil, err
	}
	err = r.sealStream(w, func(out io.Writer) error {
		if plan.Parent == nil {
			_, err := io.Copy(out, content)
			return err
		}
		b.Parent = plan.Parent.ID
		return c.writeDelta(ctx, out, content, plan)
	})
	if err == nil && !atEnd(content.stopped) {
		err = cmp.Or(content.stopped, errors.New("the source was not read to its end"))
	}
	if err != nil {
		w.Abort()
		return nil, err
	}
	b.Bytes, b.SHA256 = content.bytes, content.hex()
	b.StoredBytes, failed, err = w.Close()
	b.local = spool != nil && spool.Err == nil
	return failed, err
}

func (c *Catalog) writeDelta(ctx context.Context, out io.Writer, content io.Reader, plan Plan) error {
	parent, err := c.Open(ctx, plan.Parent, ReadOptions{})
	if err != nil {
		return fmt.Errorf("%w: %w", ErrParent, err)
	}
	defer parent.Close()
	delta := &Delta{out: bufio.NewWriterSize(out, 64<<10)}
	if err = plan.Diff(parent, content, delta); err == nil {
		_, err = io.Copy(io.Discard, parent)
	}
	if parent.err != nil && ctx.Err() == nil {
		return fmt.Errorf("%w: %w", ErrParent, parent.err)
	}
	delta.flush()
	return cmp.Or(err, delta.out.Flush())
}
