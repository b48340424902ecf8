package store

import (
	"errors"
	"fmt"
	"io/fs"
)

// ErrUnreachable means that the destination cannot be used at all: it does not
// answer, is not who it should be, refuses the login, or is not there.
var ErrUnreachable = errors.New("the destination is unreachable")

var (
	// errMissing is the only error of a transport that reaches the caller as
	// fs.ErrNotExist. A missing key file or root must not pass for a missing object.
	errMissing = fmt.Errorf("%w", fs.ErrNotExist)

	errTooLarge = final{fmt.Errorf("the range is longer than the %d bytes that an object may have", MaxObject)}
	errTooMany  = final{fmt.Errorf("the directory has more than %d entries", maxEntries)}
)

// final marks a failure that another attempt would only repeat.
type final struct{ error }

func (f final) Unwrap() error { return f.error }

// denied marks a lack of rights. It may concern one object only, or be a policy
// against deleting, so only for Put and List does it condemn the destination.
type denied struct{ error }

func (d denied) Unwrap() error { return d.error }

// unreachable is worth another attempt.
func unreachable(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrUnreachable, fmt.Sprintf(format, args...))
}

// unusable stays so until somebody mends it.
func unusable(format string, args ...any) error {
	return final{unreachable(format, args...)}
}

func transient(err error) bool {
	return !errors.Is(err, errMissing) && !errors.Is(err, ErrFull) &&
		!errors.As(err, new(final)) && !errors.As(err, new(denied))
}

// public turns the error of a transport into that of the contract.
func public(op string, err error) error {
	switch {
	case errors.As(err, new(denied)) && (op == "put" || op == "list"):
		return unreachable("%v", err)
	case errors.Is(err, fs.ErrNotExist) && !errors.Is(err, errMissing):
		return errors.New(err.Error())
	}
	return err
}
