package systemd_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// A pair is two containers with the package installed and serving, mds1 as the
// active. Both see the directory shared as /shared.
type pair struct {
	t          *testing.T
	mds1, mds2 *container
	shared     string
}

// startPair uses a config from testdata, and lets prepare see each container first.
func startPair(t *testing.T, config string, prepare func(*container), binds ...string) *pair {
	t.Helper()
	needContainers(t)
	testdata, err := filepath.Abs("testdata")
	rig.Must(t, err)
	p, network := &pair{t: t, shared: t.TempDir()}, testbed.NewNetwork(t)
	rig.Must(t, os.CopyFS(p.shared, os.DirFS(testdata)))
	binds = append(binds, p.shared+":/shared", dist+":/dist")
	p.mds1, p.mds2 = boot(t, network.AddHost("mds1", 1), binds...), boot(t, network.AddHost("mds2", 2), binds...)
	for _, c := range []*container{p.mds1, p.mds2} {
		c.install(oldVersion)
		c.run("cp /shared/" + config + " /etc/hamds/mdsd.yaml")
		prepare(c)
	}
	p.mds1.run("hamonctl init; cp -a /etc/hamds/pki /shared/")
	p.mds2.run("cp -a /shared/pki /etc/hamds/")
	p.mds1.run("systemctl enable --now mdsd")
	p.mds2.run("systemctl enable --now mdsd")
	p.settle("mds1")
	return p
}

// status asks from mds2, which no test turns off.
func (p *pair) status() (status admin.ClusterStatus) {
	out, _ := p.mds2.try("hamonctl status --json 2>/dev/null")
	_ = json.Unmarshal([]byte(out), &status) // An empty status meets no condition.
	return status
}

func (p *pair) await(what string, holds func(admin.ClusterStatus) bool) {
	p.t.Helper()
	var last admin.ClusterStatus
	reached := false
	defer func() {
		if !reached {
			p.t.Logf("the last status: %+v", last)
		}
	}()
	rig.Eventually(p.t, what, func() bool {
		last = p.status()
		return len(last.Targets) > 0 && holds(last)
	})
	reached = true
}

func (p *pair) awaitTakeover() {
	p.t.Helper()
	p.await("mds2 is active", func(s admin.ClusterStatus) bool { return s.Targets[0].Active == "mds2" })
}

func (p *pair) settle(active string) {
	p.t.Helper()
	p.await("all is well, with "+active+" active", func(s admin.ClusterStatus) bool {
		return s.Health == "ok" && s.Targets[0].Active == active
	})
}
