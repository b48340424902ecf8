// Package rig lets a test say what it needs from the machine. A need that is
// not met skips the test with a line that `make test` repeats at the end, or
// fails it when HAMDS_NO_SKIP is set, as it is in CI. It also has the checks
// and waits that all tests share.
package rig

import (
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"
)

// Patience bounds every wait for a condition. It is far above any expected
// time, so reaching it means that the condition will never hold.
const Patience = 60 * time.Second

// Must ends the test if err is not nil.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Missing skips or fails the test for lack of what.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("HAMDS_NO_SKIP") != "" {
		t.Fatalf("needs %s, and HAMDS_NO_SKIP is set", what)
	}
	if log, err := os.OpenFile(os.Getenv("HAMDS_SKIP_LOG"), os.O_WRONLY|os.O_APPEND, 0); err == nil {
		fmt.Fprintf(log, "needs %s: %s\n", what, t.Name())
		_ = log.Close()
	}
	t.Skipf("needs %s", what)
}

// NeedRoot ends the test unless it runs as root.
func NeedRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		Missing(t, "root")
	}
}

// NeedProgram returns the path of a program from the given Debian package, or
// ends the test.
func NeedProgram(t testing.TB, program, debianPackage string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		Missing(t, program+" (package "+debianPackage+")")
	}
	return path
}

// Eventually polls until holds returns true, and fails the test after Patience.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !holds(); pause = min(2*pause, 25*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(pause)
	}
}
