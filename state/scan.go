package state

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// A scanner reads a checkpoint item by item.
type scanner struct {
	in    *bufio.Reader
	index uint64
	// stored is the present item behind its length, and item without it. Both are
	// valid until the next, and item is empty after the last.
	stored, item []byte
	number       int
}

func newScanner(r io.Reader) *scanner { return &scanner{in: bufio.NewReaderSize(r, 2*maxItem)} }

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// begin leaves all that comes before the first item in stored.
func (s *scanner) begin() error {
	const versionAt = len(checkpointMagic)
	head, err := s.in.Peek(versionAt + 1 + binary.MaxVarintLen64)
	switch {
	case err != nil:
		return unexpected(err)
	case !bytes.HasPrefix(head, []byte(checkpointMagic)):
		return errors.New("it does not begin as a checkpoint does")
	case head[versionAt] != checkpointVersion:
		return fmt.Errorf("it has version %d, and this mdsd knows version %d: upgrade mdsd", head[versionAt], checkpointVersion)
	}
	index, n := binary.Uvarint(head[versionAt+1:])
	if n <= 0 {
		return errors.New("its index is malformed")
	}
	s.index, s.stored = index, head[:versionAt+1+n]
	return nil
}

func (s *scanner) next() error {
	_, _ = s.in.Discard(len(s.stored)) // It is in the buffer.
	s.number++
	// The digest at the end is longer than any length.
	head, err := s.in.Peek(binary.MaxVarintLen64)
	if err != nil {
		return unexpected(err)
	}
	size, n := binary.Uvarint(head)
	if n <= 0 || size > maxItem {
		return fmt.Errorf("item %d claims %d bytes, over the limit of %d", s.number, size, maxItem)
	}
	if s.stored, err = s.in.Peek(n + int(size)); err != nil {
		return unexpected(err)
	}
	s.item = s.stored[n:]
	return nil
}

// end checks the digest that follows the last item.
func (s *scanner) end(got Digest) error {
	_, _ = s.in.Discard(len(s.stored))
	var want Digest
	if _, err := io.ReadFull(s.in, want[:]); err != nil {
		return unexpected(err)
	}
	// The source checks its own checksum when it reaches its end.
	if _, err := s.in.ReadByte(); err == nil {
		return errors.New("bytes follow its end")
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	if got != want {
		return fmt.Errorf("its content has digest %v, but it was written with %v", got, want)
	}
	return nil
}

// Sum reads a checkpoint to its end, and returns the digest that its items add up to.
// Unlike Load it needs no memory for the state, and does not check that they fit together.
func Sum(r io.Reader) (Digest, error) {
	s, sum := newScanner(r), ledger{}
	err := s.begin()
	for err == nil {
		if err = s.next(); err == nil && len(s.item) == 0 {
			return sum.digest(), s.end(sum.digest())
		} else if err == nil && s.item[0] != tagCopy {
			sum.add(s.item)
		}
	}
	return Digest{}, err
}
