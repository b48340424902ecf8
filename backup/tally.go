package backup

import (
	"fmt"
	"hash"
	"io"
)

// atEnd tells a stream's end from a failure that wraps io.EOF, as a cut connection's does.
func atEnd(err error) bool {
	return err == io.EOF //nolint:errorlint // Only the bare value means the end.
}

// A tally counts and hashes what is read through it. It keeps its first error, so that a
// reader which drops that cannot go on to a clean end.
type tally struct {
	in       io.Reader
	sum      hash.Hash
	bytes    int64
	stopped  error
	progress Progress
}

func (t *tally) Read(p []byte) (n int, err error) {
	if t.stopped == nil {
		n, t.stopped = t.in.Read(p)
	}
	t.sum.Write(p[:n])
	t.progress.add(n)
	t.bytes += int64(n)
	return n, t.stopped
}

func (t *tally) hex() string { return fmt.Sprintf("%x", t.sum.Sum(nil)) }
