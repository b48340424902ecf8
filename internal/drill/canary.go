package drill

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"hamds/client"
	"hamds/internal/config"
	"hamds/internal/load"
)

const (
	markPrefix = "user.drill."
	// pace keeps the canary's load small, and is the least gap that it can show.
	pace = 2 * time.Millisecond
)

// A canary is a client that writes all the time and holds a lock. Both are on a file that
// has no name, and so goes with the canary's session.
//
// Each write adds a numbered mark that must not be there, or removes the one before, which
// must be. So every acknowledged write is checked by a later one, in constant space.
type canary struct {
	writer, rival *client.Client
	file          client.Ino
	lock          *client.Lock
	stop          context.CancelFunc
	stopped       chan struct{}

	mu sync.Mutex
	sighting
	last time.Time
}

// A sighting is what a canary has seen so far.
type sighting struct {
	mark, acknowledged, lost uint64
	gap                      time.Duration
	// failure is the first, and ends the writing.
	failure error
}

func startCanary(ctx context.Context, cfg *config.Config, target config.Target) (_ *canary, err error) {
	c := &canary{stopped: make(chan struct{})}
	defer func() {
		if err != nil {
			c.close()
			err = fmt.Errorf("the canary cannot use %s: %w", target.Name, err)
		}
	}()
	for _, cl := range []**client.Client{&c.writer, &c.rival} {
		connected, err := load.Connect(cfg, target)
		if err != nil {
			return nil, err
		}
		*cl = connected.As(client.Caller{})
	}
	name := ".hamds-drill-" + rand.Text()
	// An interrupt between these two would leave the name.
	both, cancel := context.WithTimeout(context.WithoutCancel(ctx), tidyWait)
	defer cancel()
	file, err := c.writer.CreateOpen(both, client.Root, name, 0o600)
	if err != nil {
		return nil, err
	}
	if err := c.writer.Unlink(both, client.Root, name); err != nil {
		return nil, err
	}
	c.file = file.Attr().Ino
	if c.lock, err = c.writer.Lock(ctx, c.file, client.LockOptions{NoWait: true}); err != nil {
		return nil, err
	}
	c.last = time.Now()
	writing, stop := context.WithCancel(context.WithoutCancel(ctx))
	c.stop = stop
	go c.write(writing)
	return c, nil
}

func markName(n uint64) string { return markPrefix + strconv.FormatUint(n, 10) }

// highestMark returns the highest of the marks among the names that is below a limit.
func highestMark(names []string, below uint64) (highest uint64) {
	for _, name := range names {
		if n, err := strconv.ParseUint(strings.TrimPrefix(name, markPrefix), 10, 64); err == nil && n < below {
			highest = max(highest, n)
		}
	}
	return highest
}

func (c *canary) write(ctx context.Context) {
	defer close(c.stopped)
	for n := uint64(1); c.note(ctx, n, c.writer.Setxattr(ctx, c.file, markName(n), nil, client.XattrCreate)); n++ {
		if n > 1 && !c.note(ctx, n, c.writer.Removexattr(ctx, c.file, markName(n-1))) {
			return
		}
	}
}

// note takes in the outcome of a write, and reports whether to go on.
func (c *canary) note(ctx context.Context, mark uint64, err error) bool {
	var lost uint64
	switch {
	case ctx.Err() != nil:
		return false
	case errors.Is(err, syscall.EEXIST):
		err = errors.New("a write was applied twice")
	case errors.Is(err, syscall.ENODATA):
		names, _ := c.writer.Listxattr(ctx, c.file) // With no list, all count as lost.
		lost, err = max(mark-1-highestMark(names, mark), 1), errors.New("acknowledged writes are gone")
	case err != nil:
		err = fmt.Errorf("a write has failed: %w", err)
	}
	c.mu.Lock()
	if c.lost, c.failure = lost, err; err == nil {
		c.mark, c.acknowledged, c.gap, c.last = mark, c.acknowledged+1, max(c.gap, time.Since(c.last)), time.Now()
	}
	c.mu.Unlock()
	time.Sleep(pace)
	return err == nil
}

// look counts a wait that is still going on as a gap.
func (c *canary) look() sighting {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.sighting
	if s.failure == nil {
		s.gap = max(s.gap, time.Since(c.last))
	}
	return s
}

// prove waits for a write that began after this call, and then tries the lock. It returns
// the number of writes and locks that are lost, and why.
func (c *canary) prove(ctx context.Context) (lost uint64, err error) {
	from := c.look().mark
	if err := poll(ctx, pace, func() bool { s := c.look(); return s.failure != nil || s.mark > from+1 }); err != nil {
		return 0, fmt.Errorf("the canary's writes are not answered: %w", err)
	}
	if s := c.look(); s.failure != nil {
		return s.lost, s.failure
	}
	upTo := c.look().mark
	names, err := c.rival.Listxattr(ctx, c.file)
	if err != nil {
		return 0, fmt.Errorf("a second client cannot read the canary's file: %w", err)
	}
	if highestMark(names, upTo-1) > 0 || highestMark(names, math.MaxUint64) < upTo {
		return 1, errors.New("a second client does not see the canary's acknowledged writes")
	}
	switch _, err := c.rival.Lock(ctx, c.file, client.LockOptions{NoWait: true}); {
	case err == nil:
		return 1, errors.New("a second client was granted the canary's lock")
	case !errors.Is(err, syscall.EAGAIN):
		return 0, fmt.Errorf("a second client cannot try the canary's lock: %w", err)
	}
	return 0, nil
}

func (c *canary) close() {
	if c.stop != nil {
		c.stop()
		<-c.stopped
	}
	var closing sync.WaitGroup
	for _, cl := range []*client.Client{c.writer, c.rival} {
		if cl != nil {
			closing.Go(func() { _ = cl.Close() }) // A session that is left expires.
		}
	}
	closing.Wait()
}

// poll returns once done does so, or with the reason why ctx has ended.
func poll(ctx context.Context, every time.Duration, done func() bool) error {
	for !done() {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(every):
		}
	}
	return nil
}
