package workload

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"hamds/client"
)

// keptFiles outlast each audit. They are drawn from all, so some grow old enough
// to be in a checkpoint and in no record.
const keptFiles = 1000

// A ledger is the files that were acknowledged, each under a name used only once.
type ledger struct {
	dir   client.Ino
	names atomic.Uint64

	mu    sync.Mutex
	files map[string]client.Ino
}

// create would get EEXIST from a create that was applied twice.
func (l *ledger) create(ctx context.Context, cl *client.Client) error {
	name := strconv.FormatUint(l.names.Add(1), 10)
	attr, err := cl.Create(ctx, l.dir, name, 0o644)
	if err != nil {
		return fmt.Errorf("creating %s, a new name: %w", name, err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.files[name] = attr.Ino
	return nil
}

// check needs the workers to stand still.
func (l *ledger) check(ctx context.Context, cl *client.Client) error {
	missing := maps.Clone(l.files)
	for entry, err := range cl.List(ctx, l.dir) {
		if err != nil {
			return err
		}
		if entry.Ino != missing[entry.Name] {
			return fmt.Errorf("%s is inode %d, and was acknowledged as %d", entry.Name, entry.Ino, missing[entry.Name])
		}
		delete(missing, entry.Name)
	}
	if lost := slices.Sorted(maps.Keys(missing)); len(lost) > 0 {
		return fmt.Errorf("%d of %d acknowledged files are lost, among them %v", len(lost), len(l.files), lost[:min(len(lost), 10)])
	}
	return nil
}

// thin needs the workers to stand still.
func (l *ledger) thin(ctx context.Context, cl *client.Client) error {
	names := slices.Sorted(maps.Keys(l.files))
	rand.New(rand.NewPCG(l.names.Load(), 0)).Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	surplus := names[min(len(names), keptFiles):]
	for _, name := range surplus {
		delete(l.files, name)
	}
	return unlinkAll(ctx, cl, l.dir, surplus)
}

// unlinkAll makes its calls at once, so that they share journal writes.
func unlinkAll(ctx context.Context, cl *client.Client, dir client.Ino, names []string) error {
	errs := make([]error, len(names))
	var calls sync.WaitGroup
	for i, name := range names {
		calls.Go(func() {
			if err := cl.Unlink(ctx, dir, name); err != nil {
				errs[i] = fmt.Errorf("removing %s, which was there: %w", name, err)
			}
		})
	}
	calls.Wait()
	return cmp.Or(errs...)
}
