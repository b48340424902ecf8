package backup

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"hamds/backup/internal/spread"
	"hamds/backup/layout"
)

func isMissing(err error) bool { return errors.Is(err, fs.ErrNotExist) }

// ReadOptions says how to read a backup.
type ReadOptions struct {
	// Remote leaves the local copy aside.
	Remote   bool
	Progress Progress
}

// Report says what a read has met, and got past.
type Report struct {
	// These count the blocks that came from a first copy, from another, and from local disk.
	First, Second, Local int
	Faults               []error
}

// Content reads what was backed up. It gives io.EOF only if all was as written.
type Content struct {
	tally
	of      *Backup
	err     error
	streams []*blockStream
	closers []io.Closer
}

// Open starts reading a backup, through those that it builds on.
func (c *Catalog) Open(ctx context.Context, b *Backup, opts ReadOptions) (*Content, error) {
	chain, err := c.Chain(b)
	if err != nil {
		return nil, err
	}
	content := &Content{tally: tally{sum: sha256.New(), progress: opts.Progress}, of: b}
	for _, link := range chain {
		stream := &blockStream{ctx: ctx, of: link, blocks: c.blocks(link)}
		if link.local && !opts.Remote {
			stream.local = new(stream.blocks.Local(c.repository.Local))
		}
		content.streams = append(content.streams, stream)
		plain, err := c.repository.unsealStream(stream)
		if err != nil {
			content.Close()
			return nil, content.explain(err)
		}
		if content.closers = append(content.closers, plain); content.in == nil {
			content.in = plain
		} else {
			content.in = newPatch(content.in, plain)
		}
	}
	return content, nil
}

func (c *Content) Read(p []byte) (int, error) {
	if c.err != nil {
		return 0, c.err
	}
	n, err := c.tally.Read(p)
	switch {
	case err == nil:
		return n, nil
	case !atEnd(err):
		c.err = c.explain(err)
	case c.bytes != c.of.Bytes || c.hex() != c.of.SHA256:
		c.err = c.explain(errors.New("its content is not what was written"))
	default:
		return n, io.EOF
	}
	return n, c.err
}

// explain prefers the failure of a block to what the layers above have made of it.
func (c *Content) explain(err error) error {
	for _, s := range c.streams {
		if s.err != nil && !atEnd(s.err) {
			return errors.Join(s.err, s.shortfall())
		}
	}
	return fmt.Errorf("backup %s is %w: %s", c.of.ID, ErrDamaged, err.Error())
}

// Close ends the reading.
func (c *Content) Close() (report Report) {
	for _, closer := range c.closers {
		_ = closer.Close() // A decoder only frees memory.
	}
	for _, s := range c.streams {
		s.stop()
		report.First, report.Second, report.Local = report.First+s.First, report.Second+s.Second, report.Local+s.Local
		report.Faults = append(report.Faults, s.Faults...)
	}
	return report
}

// A blockStream joins a backup's blocks. It takes them from the local copy for as long
// as that is sound.
type blockStream struct {
	Report
	ctx    context.Context
	of     *Backup
	blocks spread.Blocks
	local  *spread.Blocks
	reader *spread.Reader
	next   int
	rest   []byte
	err    error
}

func (s *blockStream) Read(p []byte) (int, error) {
	for len(s.rest) == 0 {
		if s.err != nil {
			return 0, s.err
		}
		s.advance()
	}
	n := copy(p, s.rest)
	s.rest = s.rest[n:]
	return n, nil
}

func (s *blockStream) advance() {
	from := s.blocks
	if s.local != nil {
		from = *s.local
	}
	if s.reader == nil {
		if s.reader, s.err = spread.NewReader(s.ctx, from, from.From(s.next)); s.err != nil {
			return
		}
	}
	if s.rest, s.err = s.reader.Next(); s.err == nil {
		s.next++
	} else if s.local != nil && !atEnd(s.err) {
		s.stop()
		s.local, s.err = nil, nil
	}
}

// shortfall names destinations that would make all blocks readable, since a block's own
// failure speaks only for that block. It is nil unless too many lack their manifest.
func (s *blockStream) shortfall() error {
	lost := ^s.of.holders()
	wanted := s.blocks.Wanted(lost)
	if wanted == 0 {
		return nil
	}
	list := func(set layout.Set) string {
		var names []string
		for position, name := range s.of.Destinations {
			if set.Has(position) {
				names = append(names, name)
			}
		}
		return strings.Join(names, ", ")
	}
	return fmt.Errorf("backup %s lacks %s; bringing back %s would be enough", s.of.ID, list(lost), list(wanted))
}

func (s *blockStream) stop() {
	if s.reader == nil {
		return
	}
	report := s.reader.Close()
	if s.reader, s.Faults = nil, append(s.Faults, report.Faults...); s.local != nil {
		s.Local = s.next
	} else {
		s.First, s.Second = report.First, report.Second
	}
}
