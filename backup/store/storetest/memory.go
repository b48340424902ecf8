// Package storetest checks a store.Store against its contract, and gives tests
// destinations of their own: in memory, and behind SFTP and S3 servers on loopback.
package storetest

import (
	"bytes"
	"context"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync"

	"hamds/backup/store"
	"hamds/backup/store/internal/contract"
)

// Fake is a Store in memory. As in S3, a directory exists while an object is below it.
type Fake struct {
	name string

	mu sync.Mutex
	// objects are replaced and never changed in place.
	objects map[string][]byte
	fault   func(ctx context.Context, op, name string) error
}

// Memory returns an empty Fake with the given Name.
func Memory(name string) *Fake {
	return &Fake{name: name, objects: map[string][]byte{}}
}

// Objects returns a copy of every object by name.
func (f *Fake) Objects() map[string][]byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	objects := make(map[string][]byte, len(f.objects))
	for name, data := range f.objects {
		objects[name] = bytes.Clone(data)
	}
	return objects
}

// Set makes or replaces an object, past any fault.
func (f *Fake) Set(name string, data []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.objects[name] = append([]byte{}, data...)
}

// SetFault has fault called before each "put", "get", "list" and "delete", which
// fails with its error. It runs under no lock, so it may block or use the Fake.
// Nil clears it.
func (f *Fake) SetFault(fault func(ctx context.Context, op, name string) error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fault = fault
}

func (f *Fake) admit(ctx context.Context, op, name string, err error) error {
	f.mu.Lock()
	fault := f.fault
	f.mu.Unlock()
	if err == nil {
		err = ctx.Err()
	}
	if err == nil && fault != nil {
		err = fault(ctx, op, name)
	}
	return contract.Describe(f.name, op, name, err)
}

// Name implements store.Store.
func (f *Fake) Name() string { return f.name }

// Put implements store.Store.
func (f *Fake) Put(ctx context.Context, name string, data []byte) error {
	if err := f.admit(ctx, "put", name, contract.Object(name, len(data), store.MaxObject)); err != nil {
		return err
	}
	f.Set(name, data)
	return nil
}

// Get implements store.Store.
func (f *Fake) Get(ctx context.Context, name string, offset, length int64) ([]byte, error) {
	if err := f.admit(ctx, "get", name, contract.Range(name, offset, length)); err != nil {
		return nil, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	data, ok := f.objects[name]
	if !ok {
		return nil, contract.Describe(f.name, "get", name, fs.ErrNotExist)
	}
	data = data[min(offset, int64(len(data))):]
	return bytes.Clone(data[:min(length, int64(len(data)))]), nil
}

// List implements store.Store.
func (f *Fake) List(ctx context.Context, dir string) ([]store.Entry, error) {
	if err := f.admit(ctx, "list", dir, contract.Dir(dir)); err != nil {
		return nil, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	prefix := strings.TrimPrefix(dir+"/", "/")
	found := map[store.Entry]bool{}
	for name, data := range f.objects {
		rest, below := strings.CutPrefix(name, prefix)
		switch part, _, isDir := strings.Cut(rest, "/"); {
		case !below || !contract.IsPart(part):
		case isDir:
			found[store.Entry{Name: part, Dir: true}] = true
		default:
			found[store.Entry{Name: part, Size: int64(len(data))}] = true
		}
	}
	return slices.SortedFunc(maps.Keys(found), func(a, b store.Entry) int { return strings.Compare(a.Name, b.Name) }), nil
}

// Delete implements store.Store.
func (f *Fake) Delete(ctx context.Context, name string) error {
	if err := f.admit(ctx, "delete", name, contract.Name(name)); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.DeleteFunc(f.objects, func(other string, _ []byte) bool {
		return other == name || strings.HasPrefix(other, name+"/")
	})
	return nil
}

// Close implements store.Store. The Fake stays usable.
func (f *Fake) Close() error { return nil }
