package backup

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"math"
)

// maxEdit bounds the new bytes that wait to be written.
const maxEdit = 256 << 10

// Delta writes the content of an incremental backup: a list of edits to its parent's.
// An edit is three unsigned varints, for the bytes to keep, to drop and to add, and then
// those to add. What is left of the parent after the last edit is dropped.
type Delta struct {
	out        *bufio.Writer
	keep, drop uint64
	add        []byte
}

// Keep takes the parent's next bytes as they are.
func (d *Delta) Keep(bytes int) {
	if bytes > 0 && (d.drop > 0 || len(d.add) > 0) {
		d.flush()
	}
	d.keep += uint64(bytes)
}

// Drop passes over the parent's next bytes.
func (d *Delta) Drop(bytes int) { d.drop += uint64(bytes) }

// Add puts new bytes in. It fails once the backup has.
func (d *Delta) Add(p []byte) error {
	if d.add = append(d.add, p...); len(d.add) >= maxEdit {
		d.flush()
	}
	_, err := d.out.Write(nil)
	return err
}

// flush leaves any error with the buffer, which keeps its first.
func (d *Delta) flush() {
	head := d.out.AvailableBuffer()
	for _, n := range []uint64{d.keep, d.drop, uint64(len(d.add))} {
		head = binary.AppendUvarint(head, n)
	}
	_, _ = d.out.Write(head)
	_, _ = d.out.Write(d.add)
	d.keep, d.drop, d.add = 0, 0, d.add[:0]
}

// A patch reads the content that a delta makes of its parent's.
type patch struct {
	parent, edits   *bufio.Reader
	keep, drop, add uint64
}

func newPatch(parent, edits io.Reader) *patch {
	return &patch{parent: bufio.NewReaderSize(parent, 64<<10), edits: bufio.NewReaderSize(edits, 64<<10)}
}

var errMisfit = errors.New("an incremental backup does not fit its parent")

func (p *patch) Read(into []byte) (n int, err error) {
	for n < len(into) && err == nil {
		var got int
		switch room := uint64(len(into) - n); {
		case p.keep > 0:
			got, err = p.parent.Read(into[n:][:min(p.keep, room)])
			p.keep -= uint64(got)
		case p.drop > 0:
			dropped, cause := p.parent.Discard(int(min(p.drop, math.MaxInt32)))
			p.drop, err = p.drop-uint64(dropped), cause
		case p.add > 0:
			got, err = p.edits.Read(into[n:][:min(p.add, room)])
			p.add -= uint64(got)
		default:
			if p.keep, err = binary.ReadUvarint(p.edits); atEnd(err) {
				return n, io.EOF
			}
			if err == nil {
				p.drop, err = binary.ReadUvarint(p.edits)
			}
			if err == nil {
				p.add, err = binary.ReadUvarint(p.edits)
			}
		}
		// A reader may give its last bytes and its end at once.
		if n += got; got > 0 && atEnd(err) {
			err = nil
		}
	}
	if atEnd(err) {
		err = errMisfit
	}
	return n, err
}
