package mount

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"hamds/internal/mount/mounttest"
	"hamds/internal/objects"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

func TestBadDataIsRefused(t *testing.T) {
	c := start(t, testbed.Options{Targets: []testbed.Target{{Name: "mdt0"}, {Name: "mdt1"}}})
	m, point := mounttest.Start(t, c, "--target", "mdt0"), mounttest.Point(t)
	text, err := os.ReadFile(filepath.Join(m.Data, "hamds-data.json"))
	rig.Must(t, err)
	marker := string(text)
	holding := func(files ...string) string {
		dir, err := os.MkdirTemp(c.Dir, "bad-")
		rig.Must(t, err)
		for i := 0; i < len(files); i += 2 {
			write(t, filepath.Join(dir, files[i]), files[i+1])
		}
		return dir
	}
	edited := func(from, to string) string { return holding("hamds-data.json", strings.Replace(marker, from, to, 1)) }
	second := holding()
	for _, bad := range []struct{ target, data, want string }{
		{"mdt0", filepath.Join(c.Dir, "absent"), "does not exist"},
		{"mdt0", c.Config.Path, "is not a directory"},
		{"mdt1", m.Data, "belongs to target mdt0"},
		{"mdt1", holding("thesis.tex", ""), `is not empty (it holds "thesis.tex")`},
		{"mdt0", second, "already keeps its files in another data directory"},
		{"mdt0", edited(`"id":"`, `"id":"X`), "already keeps its files in another data directory"},
		{"mdt0", edited(`"cluster_id":"`, `"cluster_id":"0`), "another cluster"},
		{"mdt0", edited(`"version":1`, `"version":2`), "upgrade"},
		{"mdt0", edited("}", ""), "damaged"},
		{"mdt1", holding("hamds-data.json", strings.Replace(marker, "mdt0", "mdt1", 1), "00", ""), "journal was made anew"},
		{"mdt1", point, "would hide the data directory"},
	} {
		r := c.Ctl("mount", point, "--target", bad.target, "--data-dir", bad.data)
		if wantText(t, r.Stderr, bad.want); r.Code != 1 || mounttest.Mounted(t, point) {
			t.Errorf("%s: exit status %d", bad.want, r.Code)
		}
	}
	if left, err := os.ReadDir(second); err != nil || len(left) > 0 {
		t.Errorf("a refused directory holds %v (%v)", left, err)
	}
	wantText(t, c.Ctl("mount", point+"/absent", "--target", "mdt0", "--data-dir", m.Data).Stderr, "the mount point must be a directory")
	if r := c.Ctl("mount", point); r.Code != 2 {
		t.Errorf("with no --data-dir: %+v", r)
	}

	t.Run("one of two first mounts wins", func(t *testing.T) {
		var rivals []*testbed.Process
		for _, dir := range []string{point, mounttest.Point(t)} {
			rivals = append(rivals, c.StartCtl("mount", dir, "--target", "mdt1", "--data-dir", holding()))
		}
		c.Eventually("each has an answer", func() bool { return rivals[0].Stderr() != "" && rivals[1].Stderr() != "" })
		wantText(t, rivals[0].Stderr()+rivals[1].Stderr(), "is mounted on", "already keeps its files")
		for _, p := range rivals {
			if strings.Contains(p.Stderr(), "is mounted on") {
				p.Signal(unix.SIGTERM)
			}
			p.Wait()
		}
	})
}

func TestNothingIsWrittenBeneathAnUnmountedData(t *testing.T) {
	c := start(t, testbed.Options{})
	m := mounttest.Start(t, c)
	write(t, m.Path("old"), "contents")
	rig.Must(t, os.Rename(m.Data, m.Data+"-away"))
	rig.Must(t, os.Mkdir(m.Data, 0o700))
	wantError(t, "writing a new file", os.WriteFile(m.Path("new"), []byte("x"), 0o644), unix.EIO)
	wantError(t, "emptying an old one", os.Truncate(m.Path("old"), 0), unix.EIO)
	wantText(t, m.Stderr(), "has lost its hamds-data.json")

	// Only an empty directory can be removed.
	rig.Must(t, os.Remove(m.Data))
	rig.Must(t, os.Rename(m.Data+"-away", m.Data))
	wantContent(t, m.Path("old"), "contents")
}

func TestCheckData(t *testing.T) {
	c := start(t, testbed.Options{})
	m := mounttest.Start(t, c)
	check := func(code int, flags ...string) (report objects.Report) {
		t.Helper()
		r := c.Ctl(append([]string{"check-data", "--json", "--data-dir", m.Data}, flags...)...)
		if err := json.Unmarshal([]byte(r.Stdout), &report); err != nil || r.Code != code {
			t.Fatalf("want exit status %d, got %+v (%v)", code, r, err)
		}
		return report
	}
	rig.Must(t, os.Mkdir(m.Path("d"), 0o700))
	for _, name := range []string{"d/missing", "short", "orphan", "unlinked", "sound"} {
		write(t, m.Path(name), "contents")
	}
	unlinked, orphan := open(t, m.Path("unlinked"), os.O_RDONLY), objectOf(t, m, "orphan")
	rig.Must(t, os.Remove(unlinked.Name()))

	stop := filepath.Join(c.Dir, "stop")
	churn := shell(c, "churn", `cd "$2"; until [ -e "$1" ]; do mkdir e; echo 1 >e/a; echo 22 >e/b; mv e/b e/a; echo 3 >busy; rm -r e; done`, stop, m.Dir)
	for range 5 {
		if r := check(0, "--remove-orphans"); r.Removed > 0 {
			t.Errorf("a live mount's objects were taken for orphans: %+v", r)
		}
	}
	write(t, stop, "")
	wantSuccess(t, churn)

	rig.Must(t, os.Remove(m.Path("orphan")))
	waitRemoved(t, orphan)
	check(0)
	write(t, orphan, "left")
	rig.Must(t, os.Remove(objectOf(t, m, "d/missing")))
	rig.Must(t, os.Truncate(objectOf(t, m, "short"), 2))
	r := check(1)
	if len(r.Orphans) != 1 || r.Orphans[0].Object != orphan || len(r.Missing) != 1 || r.Missing[0].Path != "/d/missing" || len(r.Short) != 1 || r.Short[0].Length != 2 {
		t.Fatalf("the check found %+v", r)
	}
	wantContent(t, orphan, "left")
	wantText(t, c.Ctl("check-data", "--data-dir", m.Data).Stdout, "orphan   "+orphan, "of /d/missing", "2 of 8 bytes")

	damaged := open(t, m.Path("d/missing"), os.O_RDWR)
	wantError(t, "reading with no object", readByte(damaged), unix.EIO)
	_, err := damaged.WriteAt([]byte("x"), 4)
	wantError(t, "writing with no object", err, unix.EIO)
	write(t, damaged.Name(), "mended")
	rig.Must(t, os.Remove(m.Path("short")))
	if r := check(0, "--remove-orphans"); r.Removed != 1 {
		t.Errorf("the check removed %d objects", r.Removed)
	}
	waitRemoved(t, orphan)
	rig.Must(t, readByte(unlinked))
	wantContent(t, m.Path("sound"), "contents")
}
