//go:build soak

package soak

import (
	"os"
	"os/exec"
	"regexp"
	"testing"

	"hamds/internal/mutant"
	"hamds/internal/rig"
)

// wrongAnswer matches each way in which a client finds that it was told something untrue.
const wrongAnswer = `files are lost|was acknowledged as|not shown to be linearizable: Illegal|` +
	`a call failed: .*(file exists|no such file|stale file handle)|which was there|follows token|two clients hold|granted again`

// The daemon is built with each bug, and the soak must say what is wrong with it. Each
// run is kept to the fault that brings its bug out, which a long soak meets many times.
func TestEachKnownBugIsCaught(t *testing.T) {
	self, err := os.Executable()
	rig.Must(t, err)
	for _, bug := range []struct {
		mutant.Mutant
		test, faults, want string
	}{
		{mutant.NoReplyCache, "TestSoak/^disk$", "kill,freeze", wrongAnswer},
		{mutant.NoSlotRead, "TestSoak/^disk$", "stale-active", wrongAnswer + "|the replicas differ"},
		{mutant.LanesBeforeClaim, "TestSoak/^disk$", "slow-claim", wrongAnswer + "|the replicas differ"},
		{mutant.StartBeforeFence, "TestSoak/^disk-fenced$", "failing-fence", "a resource is on two nodes"},
		{mutant.TermsKept, "TestMemoryIsFlat/^disk$", "", "has grown"},
	} {
		t.Run(bug.Name, func(t *testing.T) {
			bin := t.TempDir()
			if out, err := exec.Command("go", "build", bug.Overlay(t), "-o", bin, "hamds/cmd/...").CombinedOutput(); err != nil {
				t.Fatalf("%v\n%s", err, out)
			}
			soak := exec.CommandContext(t.Context(), self, "-test.run="+bug.test, "-test.timeout=15m", "-faults="+bug.faults, "-takeovers=100")
			soak.Env = append(os.Environ(), "HAMDS_BIN_DIR="+bin, "HAMDS_NO_SKIP=1")
			out, err := soak.CombinedOutput()
			caught := regexp.MustCompile(`\w+\.go:\d+: .*(` + bug.want + `).*`).Find(out)
			if err == nil || caught == nil {
				t.Fatalf("it is not caught (%v):\n%s", err, out)
			}
			t.Logf("after %s: %s", regexp.MustCompile(`\d+ takeovers`).Find(out), caught)
		})
	}
}
