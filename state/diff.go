package state

import (
	"bytes"
	"cmp"
	"io"
)

// Edits takes the steps that turn one checkpoint into another, byte for byte.
type Edits interface {
	Keep(bytes int)
	Drop(bytes int)
	Add(p []byte) error
}

// Diff reads all of a checkpoint, and says how to make it from an earlier one. Both list
// their files in one order, so it needs no memory for either, and a change costs only
// its own bytes however the changes are scattered.
func Diff(earlier, later io.Reader, edits Edits) error {
	old, now := newScanner(earlier), newScanner(later)
	err := cmp.Or(old.begin(), now.begin())
	if err == nil {
		err = cmp.Or(replace(old.stored, now.stored, edits), old.next(), now.next())
	}
	for err == nil && ofFiles(now.item) {
		if bytes.Equal(old.item, now.item) {
			edits.Keep(len(old.stored))
			err = cmp.Or(old.next(), now.next())
			continue
		}
		switch order := compareItems(old.item, now.item); {
		case order < 0:
			edits.Drop(len(old.stored))
			err = old.next()
		case order > 0:
			err = cmp.Or(edits.Add(now.stored), now.next())
		default:
			err = cmp.Or(replace(old.stored, now.stored, edits), old.next(), now.next())
		}
	}
	// The sessions, locks and events that follow are few, and short-lived.
	for chunk := make([]byte, 32<<10); err == nil; {
		n, ended := now.in.Read(chunk)
		if err = edits.Add(chunk[:n]); ended == io.EOF {
			break
		}
		err = cmp.Or(err, ended)
	}
	return err
}

func ofFiles(item []byte) bool { return len(item) > 0 && item[0] >= tagInode && item[0] <= tagExtra }

// compareItems orders any item and one of a file as a checkpoint does.
func compareItems(a, b []byte) int {
	switch {
	case !ofFiles(a):
		return 1
	case a[0] != b[0]:
		return cmp.Compare(a[0], b[0])
	}
	x, y := fields{rest: a[1:]}, fields{rest: b[1:]}
	first, second := x.uint64(), y.uint64()
	switch a[0] {
	case tagInode:
		return cmp.Compare(first, second)
	case tagName:
		_, _ = x.uint64(), y.uint64()
		return cmp.Or(cmp.Compare(first, second), bytes.Compare(x.rest, y.rest))
	}
	return bytes.Compare(x.rest[:min(first, uint64(len(x.rest)))], y.rest[:min(second, uint64(len(y.rest)))])
}

// replace keeps what two forms of one item begin with: above all its key, which would
// not compress.
func replace(old, now []byte, edits Edits) error {
	// The first byte is of the length, which may differ where the key does not.
	same := 1
	for same < min(len(old), len(now)) && old[same] == now[same] {
		same++
	}
	if old[0] == now[0] {
		edits.Keep(same)
	} else {
		edits.Drop(1)
		if err := edits.Add(now[:1]); err != nil {
			return err
		}
		edits.Keep(same - 1)
	}
	edits.Drop(len(old) - same)
	return edits.Add(now[same:])
}
