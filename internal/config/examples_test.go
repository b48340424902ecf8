package config

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestLustreExamplesLoadBeforeAndAfterTheTrial(t *testing.T) {
	for name, onZFS := range map[string]bool{"lustre-ldiskfs.yaml": false, "lustre-zfs.yaml": true} {
		trial, err := os.ReadFile(filepath.Join("../../configs", name))
		if err != nil {
			t.Fatal(err)
		}
		for observing, text := range map[bool][]byte{true: trial, false: bytes.Replace(trial, []byte("observe_only: true\n"), nil, 1)} {
			path := filepath.Join(t.TempDir(), name)
			if err := os.WriteFile(path, text, 0o600); err != nil {
				t.Fatal(err)
			}
			c, err := Load(path)
			if err != nil {
				t.Fatal(err)
			}
			resources := c.Targets[0].Resources
			mdt := resources[len(resources)-1]
			if _, zfs := mdt.Dataset(); c.ObserveOnly != observing || zfs != onZFS || mdt.FSType != "lustre" || mdt.ClearMMP {
				t.Errorf("%s: observe_only is %v, and the MDT is %+v", name, c.ObserveOnly, mdt)
			}
		}
	}
}

func TestRaftExampleHasThreeVotersAndTwoServers(t *testing.T) {
	c, err := Load("../../configs/raft.yaml")
	if err != nil {
		t.Fatal(err)
	}
	target := c.Targets[0]
	if voters := c.Voters(target); target.Journal.Type != RaftJournal || len(target.Nodes) != 2 || !slices.Equal(voters, []string{"mds1", "mds2", "mgmt"}) {
		t.Errorf("the target is %+v, and its voters are %v", target, voters)
	}
}

func TestRaftExampleBacksUpToThreePlaces(t *testing.T) {
	c, err := Load("../../configs/raft.yaml")
	if err != nil {
		t.Fatal(err)
	}
	if got := c.Backup.Placement().String(); got != "mirror 3" || c.Backup.BytesPerSecond != 50<<20 {
		t.Errorf("the layout is %s, and the section is %+v", got, c.Backup)
	}
}

func TestNPlusOneExampleLeavesTheSpareIdle(t *testing.T) {
	c, err := Load("../../configs/n-plus-one.yaml")
	if err != nil {
		t.Fatal(err)
	}
	homes := map[string]int{}
	for _, target := range c.Targets {
		if homes[target.Nodes[0]]++; !slices.Contains(target.Nodes[1:], "spare") || !target.Failback {
			t.Errorf("%s would not use the spare, or not leave it again: %+v", target.Name, target)
		}
	}
	if len(c.Targets) != 8 || len(homes) != 4 {
		t.Errorf("the targets start on %v", homes)
	}
}
