package pki

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"hamds/internal/rig"
)

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %v, want one with %q", err, part)
	}
}

func newCluster(t *testing.T) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "pki")
	_, err := Init(dir, "lab", []string{"mds1", "mds2"})
	rig.Must(t, err)
	return dir
}

func load(t *testing.T, dir string, role Role, node string) *Identity {
	t.Helper()
	id, err := Load(dir, role, node)
	rig.Must(t, err)
	return id
}

// contents maps the path of every file below dir to its text.
func contents(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	rig.Must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		text, err := os.ReadFile(path)
		files[path] = string(text)
		return err
	}))
	return files
}

func copyFile(t *testing.T, from, to string) {
	t.Helper()
	text, err := os.ReadFile(from)
	rig.Must(t, err)
	rig.Must(t, os.WriteFile(to, text, 0o600))
}

func TestInitMakesPrivateFilesAndListsThem(t *testing.T) {
	parent := t.TempDir()
	dir := filepath.Join(parent, "etc", "pki")
	nodes := []string{"ca", "client", "heartbeat", "under_score", "01"}
	created, err := Init(dir, "lab", nodes)
	rig.Must(t, err)
	slices.Sort(created)
	if found := slices.Sorted(maps.Keys(contents(t, parent))); !slices.Equal(created, found) || len(found) != 9+2*len(nodes) {
		t.Errorf("reported %q\nfound %q", created, found)
	}
	modes := map[string]fs.FileMode{"": 0o700, ".key": 0o600, ".crt": 0o644, ".json": 0o644}
	for _, path := range append(created, dir, filepath.Join(dir, "nodes")) {
		info, err := os.Stat(path)
		rig.Must(t, err)
		if info.Mode().Perm() != modes[filepath.Ext(path)] {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
	}
	cluster, err := LoadCluster(dir)
	rig.Must(t, err)
	for _, node := range nodes {
		if got := load(t, dir, RoleNode, node).Cluster(); got != cluster || got.Name != "lab" {
			t.Errorf("node %s is of %v, want %v", node, got, cluster)
		}
	}
}

func TestEachClusterHasItsOwnHeartbeatKey(t *testing.T) {
	a, err := HeartbeatKey(newCluster(t))
	rig.Must(t, err)
	b, err := HeartbeatKey(newCluster(t))
	rig.Must(t, err)
	if len(a) != 32 || bytes.Equal(a, b) {
		t.Errorf("keys %x and %x", a, b)
	}
}

func TestInitFillsAnEmptyDirectoryThroughALink(t *testing.T) {
	empty, link := t.TempDir(), filepath.Join(t.TempDir(), "link")
	rig.Must(t, os.Symlink(empty, link))
	_, err := Init(link+"/", "lab", []string{"mds1"})
	rig.Must(t, err)
	if got := load(t, empty, RoleNode, "mds1").Cluster().Name; got != "lab" {
		t.Errorf("the cluster is %q", got)
	}
}

func TestInitAgainOnlyAddsNodes(t *testing.T) {
	dir := newCluster(t)
	// An interrupted run leaves a key with no certificate.
	rig.Must(t, os.Remove(filepath.Join(dir, "nodes/mds2.crt")))
	before := contents(t, dir)
	nodes := []string{"mds1", "mds2", "mds3"}
	created, err := Init(dir, "lab", nodes)
	rig.Must(t, err)
	if want := []string{dir + "/nodes/mds2.crt", dir + "/nodes/mds3.key", dir + "/nodes/mds3.crt"}; !slices.Equal(created, want) {
		t.Errorf("created %q, want %q", created, want)
	}
	after := contents(t, dir)
	maps.DeleteFunc(after, func(path, _ string) bool { return slices.Contains(created, path) })
	if !maps.Equal(before, after) {
		t.Error("files other than those reported have changed")
	}
	for _, node := range nodes {
		load(t, dir, RoleNode, node)
	}

	rig.Must(t, os.Remove(filepath.Join(dir, "ca.key")))
	if created, err := Init(dir, "lab", nodes); err != nil || len(created) != 0 {
		t.Errorf("with nothing to add: %q, %v", created, err)
	}
	_, err = Init(dir, "lab", []string{"mds4"})
	wantError(t, err, "no ca.key")
}

func TestRefusedInitChangesNothing(t *testing.T) {
	dir := newCluster(t)
	parent := filepath.Dir(dir)
	before := contents(t, parent)
	for _, c := range []struct{ dir, cluster, nodes, want string }{
		{dir, "other", "mds3", "cluster lab, not other"},
		{parent, "lab", "mds1", "not a credentials directory"},
		{dir + "/ca.crt", "lab", "mds1", "not a directory"},
		{dir, "lab", "mds3 ../ca", "not a valid name"},
		{dir, "lab", "mds3 mds3", "listed twice"},
		{parent + "/new", "", "mds1", "not a valid name"},
	} {
		_, err := Init(c.dir, c.cluster, strings.Fields(c.nodes))
		wantError(t, err, c.want)
	}
	if !maps.Equal(before, contents(t, parent)) {
		t.Error("files have changed")
	}
}

func TestRacingInitsMakeOneCluster(t *testing.T) {
	parent := t.TempDir()
	dir := filepath.Join(parent, "pki")
	var reported [4][]string
	var racers sync.WaitGroup
	for i := range reported {
		racers.Go(func() { reported[i], _ = Init(dir, "lab", []string{"mds1"}) })
	}
	racers.Wait()
	if got, found := len(slices.Concat(reported[:]...)), len(contents(t, parent)); got != 11 || found != 11 {
		t.Errorf("%d files reported and %d found, want the 11 of one cluster", got, found)
	}
	load(t, dir, RoleNode, "mds1")
}

func TestAClientHostNeedsFourFiles(t *testing.T) {
	dir, host := newCluster(t), t.TempDir()
	for _, name := range []string{"cluster.json", "ca.crt", "client.crt", "client.key"} {
		copyFile(t, filepath.Join(dir, name), filepath.Join(host, name))
	}
	load(t, host, RoleClient, "")
	if _, err := Load(host, RoleOperator, ""); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func TestLoadNamesTheWrongFile(t *testing.T) {
	other := contents(t, newCluster(t))
	foreign := func(name string) string {
		for path, text := range other {
			if strings.HasSuffix(path, name) {
				return text
			}
		}
		return ""
	}
	dir := newCluster(t)
	own := contents(t, dir)
	for _, c := range []struct{ name, text, want string }{
		{"nodes/mds1.crt", own[dir+"/nodes/mds2.crt"], "belongs to node mds2, not to node mds1"},
		{"nodes/mds1.crt", own[dir+"/operator.crt"], "belongs to the operator identity"},
		{"nodes/mds1.crt", own[dir+"/ca.crt"], "carries no HAMDS role"},
		{"nodes/mds1.crt", foreign("mds1.crt"), "from another cluster"},
		{"nodes/mds1.crt", own[dir+"/nodes/mds1.crt"][:200], "is damaged"},
		{"nodes/mds1.key", own[dir+"/nodes/mds2.key"], "is not the key of"},
		{"ca.crt", foreign("ca.crt"), "is not the CA of the cluster"},
		{"ca.crt", strings.Repeat("x", maxFileSize+1), "at most 65536 bytes"},
		{"cluster.json", `{"version": 2, "id": [1]}`, "format version 2"},
		{"cluster.json", `{"version": 1, "cluster": "lab", "id": "00"}`, "is damaged"},
		{"cluster.json", "", "is damaged"},
	} {
		path := filepath.Join(dir, c.name)
		rig.Must(t, os.WriteFile(path, []byte(c.text), 0o600))
		_, err := Load(dir, RoleNode, "mds1")
		wantError(t, err, c.want)
		wantError(t, err, path)
		rig.Must(t, os.WriteFile(path, []byte(own[path]), 0o600))
	}
	copyFile(t, dir+"/ca.key", dir+"/heartbeat.key")
	_, err := HeartbeatKey(dir)
	wantError(t, err, "heartbeat.key is damaged")
}

func FuzzLoadCluster(f *testing.F) {
	f.Add(`{"version": 1, "cluster": "lab", "id": "000102030405060708090a0b0c0d0e0f"}`)
	dir := f.TempDir()
	path := filepath.Join(dir, clusterFile)
	f.Fuzz(func(t *testing.T, text string) {
		rig.Must(t, os.WriteFile(path, []byte(text), 0o600))
		cluster, err := LoadCluster(dir)
		if err != nil {
			wantError(t, err, path)
			return
		}
		encoded, err := cluster.encode()
		rig.Must(t, err)
		rig.Must(t, os.WriteFile(path, encoded, 0o600))
		if again, err := LoadCluster(dir); err != nil || again != cluster {
			t.Errorf("%v was read back as %v (%v)", cluster, again, err)
		}
	})
}
