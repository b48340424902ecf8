package backup

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

func TestErasureCodedBackupOutlastsItsDestinations(t *testing.T) {
	t.Parallel()
	var vaults, urls []string
	for _, name := range []string{"north", "east", "south", "west"} {
		vault := filepath.Join(t.TempDir(), name)
		vaults, urls = append(vaults, vault), append(urls, "file://"+vault)
	}
	s := start(t, testbed.Options{FullSpeed: true, YAML: "  layout: {type: erasure, data: 2}\n"}, urls...)
	s.fill(only, 2)
	s.backUp()
	s.fill(only, 1)
	source := s.waitShipped(s.Shipment(only))
	s.Destroy()

	lose := func(lost ...string) {
		for _, vault := range lost {
			rig.Must(t, os.RemoveAll(vault))
		}
	}
	wantMargin := func(margin int, shown string) {
		t.Helper()
		for _, entry := range s.list() {
			if entry.Survives != margin {
				t.Fatalf("backup %s survives %d more losses, want %d", entry.ID, entry.Survives, margin)
			}
		}
		expect(t, s.Ctl("backup", "list"), 0, "erasure 2+2", shown)
	}
	wantMargin(2, "2 more")

	// A destination can show its backups, and fail only when its records are asked for.
	records := filepath.Join(vaults[0], s.Config.Cluster, "mdt0", "state", "journal")
	lose(records)
	rig.Must(t, os.Symlink(records, records))
	expect(t, s.Ctl("backup", "verify"), 1, records)
	expect(t, s.tryRestore("latest"), 0, "may hold something newer", records)
	s.Destroy()

	lose(vaults[0])
	wantMargin(1, "1 more")
	expect(t, s.Ctl("backup", "verify"), 1, vaults[0], "hamonctl backup repair")
	expect(t, s.Ctl("backup", "repair"), 0, "is whole again")
	wantMargin(2, "2 more")

	// A new place stands in for the next that is lost, so that all which is left in the
	// end has come from a repair.
	lose(vaults[1])
	spare := t.TempDir()
	s.Options.YAML = replace(t, s.Options.YAML, vaults[1], spare)
	s.WriteConfig()
	expect(t, s.Ctl("backup", "repair"), 0, "is whole again")
	s.MustCtl("backup", "verify", "all")
	lose(vaults[2:]...)
	wantMargin(0, "no loss")
	source.match(t, s.restore("latest"))
	s.serve(only, source.NamespaceDigest)
	s.waitVerified()
	s.Destroy()

	lose(spare, vaults[2], vaults[3])
	wantMargin(-1, "LOST")
	if r := s.refuse(spare, vaults[2], vaults[3]); strings.Contains(r.Stderr, vaults[0]) {
		t.Errorf("the destination that is sound is blamed: %s", r.Stderr)
	}
	expect(t, s.Ctl("backup", "repair"), 1, "is NOT whole")
}
