package drill

import (
	"testing"

	"hamds/internal/admin"
)

func TestANodeIsBackOnceItHasReadWhatItMissed(t *testing.T) {
	ends := journalEnds{}
	for _, step := range []struct {
		what        string
		index, lag  uint64
		ready, want bool
	}{
		{"just thawed", 900, 800, true, false},
		{"loading", 950, 0, false, false},
		{"one record short", 1000, 101, true, false},
		{"following a busy active", 1100, 3, true, true},
	} {
		target := admin.ClusterTarget{Name: "mdt0", Index: step.index, Standbys: []admin.Standby{{Name: "mds1", Lag: step.lag, Ready: step.ready}}}
		if got := ends.reachedBy("mds1", target); got != step.want {
			t.Errorf("%s: back is %v", step.what, got)
		}
	}
}
