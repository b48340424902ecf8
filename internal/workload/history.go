package workload

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/anishathalye/porcupine"

	"hamds/client"
	"hamds/internal/rig"
)

// groupCalls keeps each group's history short, as the checker's memory is quadratic.
const groupCalls = 300

// A history is the calls made on one directory since it was last empty.
type history struct {
	dir   client.Ino
	start time.Time
	calls atomic.Int64

	mu  sync.Mutex
	ops []porcupine.Operation
}

func fileName(group, name int) string { return fmt.Sprintf("%d-%d", group, name) }

func (h *history) contend(ctx context.Context, cl *client.Client, random *rand.Rand) error {
	return h.record(ctx, cl, call{
		verb: verb(random.IntN(int(verbs))), group: int(h.calls.Add(1) / groupCalls),
		name: random.IntN(groupNames), to: random.IntN(groupNames),
	})
}

func (h *history) record(ctx context.Context, cl *client.Client, in call) error {
	name, began := fileName(in.group, in.name), time.Since(h.start)
	var attr client.Attr
	var err error
	switch in.verb {
	case doCreate:
		attr, err = cl.Create(ctx, h.dir, name, 0o644)
	case doUnlink:
		err = cl.Unlink(ctx, h.dir, name)
	case doRename:
		err = cl.Rename(ctx, h.dir, name, h.dir, fileName(in.group, in.to), client.RenameReplace)
	default:
		attr, err = cl.Lookup(ctx, h.dir, name)
	}
	ended := time.Since(h.start)
	errno, answered := errors.AsType[syscall.Errno](err)
	if err != nil && !answered {
		return fmt.Errorf("%+v: %w", in, err)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ops = append(h.ops, porcupine.Operation{Input: in, Output: answer{attr.Ino, errno}, Call: int64(began), Return: int64(ended)})
	return nil
}

// check needs the workers to stand still. It ends the history with a look at every
// name, which shows a last write that was lost.
func (h *history) check(ctx context.Context, cl *client.Client) error {
	for group := range int(h.calls.Load()/groupCalls) + 1 {
		for name := range groupNames {
			if err := h.record(ctx, cl, call{verb: doLookup, group: group, name: name}); err != nil {
				return err
			}
		}
	}
	if result := porcupine.CheckOperationsTimeout(namespaceModel, h.ops, rig.Patience); result != porcupine.Ok {
		return fmt.Errorf("the history of %d calls is not shown to be linearizable: %s", len(h.ops), result)
	}
	return nil
}

// clear needs the workers to stand still.
func (h *history) clear(ctx context.Context, cl *client.Client) error {
	var left []string
	for entry, err := range cl.List(ctx, h.dir) {
		if err != nil {
			return err
		}
		left = append(left, entry.Name)
	}
	h.ops = nil
	h.calls.Store(0)
	return unlinkAll(ctx, cl, h.dir, left)
}
