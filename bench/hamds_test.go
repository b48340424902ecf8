package bench

import (
	"fmt"
	"testing"

	"hamds/internal/admin"
	"hamds/internal/testbed"
)

// hamds is a pair on a disk journal, with the floating address as its one resource.
type hamds struct{ *testbed.Cluster }

// hamdsWith takes further keys for the target.
func hamdsWith(profile, keys string) installer {
	return func(t testing.TB) (*testbed.Cluster, product) {
		c := testbed.New(t, testbed.Options{JournalSize: 256 << 20, Serial: true, Namespaces: true, Heartbeat: testbed.Heartbeat{Profile: profile}})
		configureFenced(c, fmt.Sprintf("{name: vip, type: address, cidr: %s/24, interface: eth0}", floatingIP))
		c.Options.Targets[0].YAML += "\n" + keys
		c.WriteConfig()
		return c, hamds{c}
	}
}

func (hamds) boot(n *testbed.Node) { n.Launch() }

func (hamds) processes(n *testbed.Node) []int { return family(n.PID()) }

func (h hamds) ready(*testbed.Node) bool { return h.Status().Health == admin.HealthOK }

func (h hamds) move(_, to *testbed.Node) { h.MustCtl("switchover", "--yes", "--to", to.Name) }
