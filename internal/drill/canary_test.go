package drill

import (
	"strings"
	"testing"

	"hamds/client"
	"hamds/internal/testbed"
)

func TestTheCanaryNoticesEachLoss(t *testing.T) {
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Steady})
	for complaint, harm := range map[string]func(*canary) error{
		"granted the canary's lock": func(k *canary) error { return k.lock.Unlock(c.Context()) },
		"applied twice": func(k *canary) error {
			for k.look().failure == nil {
				_ = k.rival.Setxattr(c.Context(), k.file, markName(k.look().mark+20), nil, client.XattrCreate) // The canary may be there first.
			}
			return nil
		},
		"writes are gone": func(k *canary) error {
			for k.look().failure == nil {
				_ = k.rival.Removexattr(c.Context(), k.file, markName(k.look().mark)) // The canary may be there first.
			}
			return nil
		},
		"does not see the canary's acknowledged writes": func(k *canary) error {
			return k.rival.Setxattr(c.Context(), k.file, markName(1), nil, client.XattrAny)
		},
	} {
		k, err := startCanary(c.Context(), c.Config, c.Target(""))
		if err != nil {
			t.Fatal(err)
		}
		for range 2 {
			if lost, err := k.prove(c.Context()); lost != 0 || err != nil {
				t.Fatalf("before any harm, %d are lost: %v", lost, err)
			}
		}
		if err := harm(k); err != nil {
			t.Fatal(err)
		}
		if lost, err := k.prove(c.Context()); err == nil || !strings.Contains(err.Error(), complaint) || (lost == 0) != (complaint == "applied twice") {
			t.Errorf("want %q, got %d lost and %v", complaint, lost, err)
		}
		k.close()
	}
}
