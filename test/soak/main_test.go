// Package soak puts real daemons through seeded faults, while clients hold them to
// the guarantees. A seed fixes the faults; their timing is the machine's.
//
// The build tag "soak" adds the tests that take minutes.
package soak

import (
	"flag"
	"os"
	"testing"
)

// only names the target of a cluster that has one.
const only = ""

// TestMain runs more tests at once than there may be cores, as most of them wait.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "4"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}
