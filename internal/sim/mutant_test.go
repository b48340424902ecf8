//go:build !race

package sim

import (
	"os/exec"
	"regexp"
	"testing"

	"hamds/internal/mutant"
)

// The simulator is built again with each bug, and must name the guarantee that it breaks.
func TestEachKnownBugIsCaught(t *testing.T) {
	for want, m := range map[string]mutant.Mutant{
		"two actives|two histories":                         mutant.NoSlotRead,
		"lost records|two histories|.* fails with no cause": mutant.LanesBeforeClaim,
		"resources on two nodes":                            mutant.StartBeforeFence,
		"applied twice":                                     mutant.NoReplyCache,
	} {
		t.Run(m.Name, func(t *testing.T) {
			out, err := exec.Command("go", "test", m.Overlay(t), "-vet=off", "-run=^TestSeeds$", ".", "-seeds=5000", "-failures=1").CombinedOutput()
			caught := regexp.MustCompile(`seed \d+, at .*: (` + want + `):.*`).Find(out)
			if err == nil || caught == nil {
				t.Fatalf("it is not caught (%v):\n%s", err, out)
			}
			t.Logf("%s", caught)
		})
	}
}
