// Package formats opens what each release has stored: credentials, a disk journal, Raft
// directories and backups. An archive in testdata is never changed or removed. A new format
// adds one, with
//
//	go test ./test/formats -run TestWrite -write NAME
//
// The keys in the archives were made for them, and guard nothing.
package formats

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

var write = flag.String("write", "", "add testdata/`NAME`.tar.gz")

var targets = []string{"disk", "raft"}

// options keeps the backups in vault, as any two of three shards.
func options(vault string) testbed.Options {
	return testbed.Options{
		Witnesses: 1, Heartbeat: testbed.Steady, JournalTimeout: rig.Patience, JournalSize: 32 << 20, FullSpeed: true,
		Targets: []testbed.Target{{Name: "disk"}, {Name: "raft", Journal: testbed.Raft}},
		YAML: fmt.Sprintf("backup: {destinations: ['file://%[1]s/a', 'file://%[1]s/b', 'file://%[1]s/c'], layout: {type: erasure, data: 2},"+
			" schedule: '@every 100000h', ship_interval: 100ms, block_size: 4KiB}\n", vault),
	}
}

func tar(t *testing.T, args ...string) {
	t.Helper()
	if out, err := exec.Command(rig.NeedProgram(t, "tar", "tar"), args...).CombinedOutput(); err != nil {
		t.Fatalf("tar: %v\n%s", err, out)
	}
}

// stored is what an archive has, of a cluster's directory.
var stored = []string{"pki", "shared.img", "mds1/data", "mds2/data", "mds3/data"}

func TestEachReleaseIsOpened(t *testing.T) {
	archives, _ := filepath.Glob("testdata/*.tar.gz")
	if len(archives) == 0 {
		t.Fatal("there is no archive")
	}
	for _, archive := range archives {
		t.Run(filepath.Base(archive), func(t *testing.T) {
			outside := t.TempDir()
			c := testbed.New(t, options(outside+"/vault"))
			for _, path := range stored {
				rig.Must(t, os.RemoveAll(filepath.Join(c.Dir, path)))
			}
			tar(t, append([]string{"-xzf", archive, "--no-same-owner", "-C", c.Dir}, stored...)...)
			tar(t, "-xzf", archive, "--no-same-owner", "-C", outside, "vault")
			c.WriteConfig()
			c.MustCtl("backup", "verify", "all")

			c.StartAll()
			for _, target := range targets {
				wantWhole(t, c, target)
				c.WaitConverged(target)
			}

			c.Destroy()
			rig.Must(t, os.RemoveAll(outside+"/vault"))
			tar(t, "-xzf", archive, "--no-same-owner", "-C", outside, "vault/b", "vault/c")
			rig.Must(t, os.Mkdir(outside+"/vault/a", 0o700))
			c.MustCtl("backup", "restore", "latest", "--target", "disk")
			c.MustCtl("backup", "restore", "latest", "--target", "raft", "--config", c.Nodes[0].ConfigPath(), "--node", "mds1")
			c.Nodes[0].Start()
			c.StartAll()
			for _, target := range targets {
				wantWhole(t, c, target)
			}
		})
	}
}

func wantWhole(t *testing.T, c *testbed.Cluster, target string) {
	t.Helper()
	for _, part := range parts {
		wantPart(t, c, target, part)
	}
	account, err := c.Admin.Account(c.Context(), target, c.Active(target).Name)
	rig.Must(t, err)
	if !slices.ContainsFunc(account.Outages, func(o admin.Outage) bool { return o.Cause == admin.CauseSwitchover && o.Note == note }) {
		t.Errorf("the account of %s has lost its entry: %+v", target, account.Outages)
	}
}
