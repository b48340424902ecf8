// Package contract holds the rules on names, ranges and the form of errors, so that
// the real stores and the fake one cannot differ in them.
package contract

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
)

// The bounds on a name leave room for a prefix in S3's keys of 1024 bytes.
const (
	maxName = 512
	maxPart = 255
)

var errName = fmt.Errorf("bad name: write at most %d bytes, in parts of 1 to %d letters, digits, '.', '_' and '-' that start with no dot", maxName, maxPart)

// IsPart reports whether part may stand between the slashes of a name.
func IsPart(part string) bool {
	return part != "" && len(part) <= maxPart && part[0] != '.' && !strings.ContainsFunc(part, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '.' && r != '_' && r != '-'
	})
}

// Name checks the name of an object.
func Name(name string) error {
	if len(name) > maxName {
		return errName
	}
	for part := range strings.SplitSeq(name, "/") {
		if !IsPart(part) {
			return errName
		}
	}
	return nil
}

// Dir checks the name of a directory to list, which is empty for the top.
func Dir(dir string) error {
	if dir == "" {
		return nil
	}
	return Name(dir)
}

// Range checks the arguments of a Get.
func Range(name string, offset, length int64) error {
	if offset < 0 || length < 0 {
		return errors.New("the offset or the length is negative")
	}
	return Name(name)
}

// Object checks the arguments of a Put.
func Object(name string, size, most int) error {
	if size > most {
		return fmt.Errorf("%d bytes are more than the %d that an object may have", size, most)
	}
	return Name(name)
}

// Describe puts the destination, the operation and the object before err, if any.
func Describe(destination, op, name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %s %s: %w", destination, op, cmp.Or(name, "/"), err)
}
