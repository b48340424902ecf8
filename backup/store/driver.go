package store

import (
	"context"
	"slices"
	"strings"
	"time"

	"hamds/backup/store/internal/contract"
)

const (
	firstPause = 200 * time.Millisecond
	lastPause  = 30 * time.Second
	// maxEntries bounds a listing.
	maxEntries = 1 << 20
)

// transport makes one attempt at a call whose arguments have been checked. It may
// block for ever, and may outlive the call, but should stop once the attempt ends.
type transport interface {
	put(a *attempt, name string, body *payload) error
	get(a *attempt, name string, offset, length int64) ([]byte, error)
	list(a *attempt, dir string) ([]Entry, error)
	delete(a *attempt, name string) error
	// close does not block.
	close()
}

// driver makes a Store of a transport: it checks the arguments, retries, and walks
// away from an attempt that hangs.
type driver struct {
	name      string
	transport transport
	opts      Options
	crew      *crew
	limiter   *Limiter
}

func newDriver(name string, t transport, opts Options) *driver {
	return &driver{name: name, transport: t, opts: opts, crew: newCrew()}
}

func (d *driver) Name() string { return d.name }

func (d *driver) Put(ctx context.Context, name string, data []byte) error {
	loan := &loan{data: data}
	defer loan.recall()
	size := len(data)
	_, err := call(ctx, d, "put", name, contract.Object(name, size, MaxObject), func(a *attempt) (struct{}, error) {
		return struct{}{}, d.transport.put(a, name, &payload{loan: loan, attempt: a, size: size})
	})
	return err
}

func (d *driver) Get(ctx context.Context, name string, offset, length int64) ([]byte, error) {
	return call(ctx, d, "get", name, contract.Range(name, offset, length), func(a *attempt) ([]byte, error) {
		return d.transport.get(a, name, offset, length)
	})
}

func (d *driver) List(ctx context.Context, dir string) ([]Entry, error) {
	entries, err := call(ctx, d, "list", dir, contract.Dir(dir), func(a *attempt) ([]Entry, error) {
		return d.transport.list(a, dir)
	})
	entries = slices.DeleteFunc(entries, func(e Entry) bool { return !contract.IsPart(e.Name) })
	slices.SortFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries, err
}

func (d *driver) Delete(ctx context.Context, name string) error {
	_, err := call(ctx, d, "delete", name, contract.Name(name), func(a *attempt) (struct{}, error) {
		return struct{}{}, d.transport.delete(a, name)
	})
	return err
}

func (d *driver) Close() error {
	d.transport.close()
	return nil
}

// call runs work until it succeeds or is not worth repeating, unless the arguments
// were found invalid.
func call[T any](ctx context.Context, d *driver, op, name string, invalid error, work func(*attempt) (T, error)) (T, error) {
	var none T
	if invalid != nil {
		return none, contract.Describe(d.name, op, name, invalid)
	}
	for left, pause := d.opts.Retries, firstPause; ctx.Err() == nil; left, pause = left-1, min(2*pause, lastPause) {
		result, err := try(ctx, d, work)
		if err == nil {
			return result, nil
		}
		if ctx.Err() == nil && (left == 0 || !transient(err)) {
			return none, contract.Describe(d.name, op, name, public(op, err))
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
	return none, contract.Describe(d.name, op, name, ctx.Err())
}
