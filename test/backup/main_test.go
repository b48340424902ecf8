// Package backup tests backups, shipping and restores on real daemons.
//
// The race detector is in the programs only where the daemon's own goroutines are
// under test. The other clusters run at full speed.
package backup

import (
	"cmp"
	"encoding/json"
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"hamds/internal/testbed"
)

// only names the target of a cluster that has one.
const only = ""

// TestMain runs more tests at once than there may be cores, as most of them wait.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// onBothJournals gives Raft three servers, so that two of them are a majority.
func onBothJournals(t *testing.T, test func(*testing.T, testbed.Options)) {
	t.Parallel()
	for _, journal := range []string{"", testbed.Raft} {
		t.Run(cmp.Or(strings.TrimPrefix(journal, "type: "), "disk"), func(t *testing.T) {
			t.Parallel()
			opts := testbed.Options{Targets: []testbed.Target{{Journal: journal}}, FullSpeed: true}
			if journal == testbed.Raft {
				opts.Nodes = 3
			}
			test(t, opts)
		})
	}
}

func hasAll(text string, parts ...string) bool {
	return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
}

// expect checks an exit code, and that stdout and stderr together hold each part.
func expect(t *testing.T, r testbed.Result, code int, parts ...string) {
	t.Helper()
	if r.Code != code || !hasAll(r.Stdout+r.Stderr, parts...) {
		t.Fatalf("exit %d, want %d and %q\nstdout: %.2000s\nstderr: %s", r.Code, code, parts, r.Stdout, r.Stderr)
	}
	if r.Stderr != "" {
		t.Log(r.Stderr)
	}
}

func finish(p *testbed.Process) testbed.Result {
	code := p.Wait()
	return testbed.Result{Stdout: p.Stdout(), Stderr: p.Stderr(), Code: code}
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil || strings.Contains(text, ": null") {
		t.Fatalf("bad JSON (%v): %s", err, text)
	}
	return value
}

func replace(t *testing.T, text, old, with string) string {
	t.Helper()
	if !strings.Contains(text, old) {
		t.Fatalf("there is no %q in %s", old, text)
	}
	return strings.Replace(text, old, with, 1)
}
