// Package store is the transport under a backup repository: a directory, SFTP or
// S3 behind one interface. It knows nothing of what the objects hold, or of which
// destination should get them.
//
// Package storetest checks a Store against the contract. The package serves mdsd
// and hamonctl; other programs use package client.
package store

import (
	"context"
	"errors"
)

// MaxObject is the size of the largest object.
const MaxObject = 256 << 20

// ErrFull means that the destination has no room, or is over its quota.
var ErrFull = errors.New("the destination is full")

// Store holds objects by name. A name is a path below the destination, of parts
// made of letters, digits, '.', '_' and '-', none of which starts with a dot.
//
// A Store is safe for concurrent use. Every call returns soon after its context
// ends, whatever the destination does, and never touches its arguments afterwards.
// Every error begins with the destination's name, and then names the object.
type Store interface {
	// Name is the destination's URL, which holds no secret.
	Name() string
	// Put makes or replaces an object. It is durable when Put returns, and no reader
	// ever sees a part of it, even after a crash.
	Put(ctx context.Context, name string, data []byte) error
	// Get returns the bytes of an object from offset on, and at most length of them.
	// They are fewer, or none, if the object ends first. If there is no such object
	// the error is fs.ErrNotExist, which nothing else gives.
	Get(ctx context.Context, name string, offset, length int64) ([]byte, error)
	// List returns what lies directly below dir, sorted by name, which is nothing if
	// there is no such directory.
	List(ctx context.Context, dir string) ([]Entry, error)
	// Delete removes an object, or a directory with all below it and whatever
	// interrupted writes have left there. It is no error if there is none.
	Delete(ctx context.Context, name string) error
	// Close drops any connection.
	Close() error
}

// Entry is an object or a directory.
type Entry struct {
	// Name is the last part of the path.
	Name string
	Dir  bool
	Size int64
}
