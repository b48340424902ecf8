package store

import (
	"cmp"
	"errors"
	"net/url"
	"path/filepath"
	"time"
)

const defaultTimeout = time.Minute

// Options say how long a Store perseveres.
type Options struct {
	// Timeout is how long one attempt may make no progress. Zero means a minute.
	Timeout time.Duration
	// Retries is the number of further attempts after a transient failure.
	Retries int
}

// Open returns the Store at address. It does no I/O: the first call reads the keys
// and connects, and so does the next one after a connection is lost.
func Open(address Address, opts Options) (Store, error) {
	if opts.Timeout < 0 || opts.Retries < 0 {
		return nil, errors.New(address.url + ": the timeout and the retries may not be negative")
	}
	opts.Timeout = cmp.Or(opts.Timeout, defaultTimeout)
	var t transport
	switch address.scheme {
	case "file":
		t = &tree{volume: local{}, root: address.path}
	case "sftp":
		t = &tree{volume: newSFTPVolume(address), root: address.path}
	case "s3":
		t = &bucket{address: address}
	default:
		return nil, errors.New("the destination has no address: write " + allForms)
	}
	return newDriver(address.url, t, opts), nil
}

// Dir returns the Store in a local directory, which the first Put makes with all
// its parents. It does not retry.
func Dir(path string) Store {
	if abs, err := filepath.Abs(path); err == nil {
		path = abs
	}
	name := url.URL{Scheme: "file", Path: path}
	return newDriver(name.String(), &tree{volume: local{}, root: path, makeParents: true}, Options{Timeout: defaultTimeout})
}
