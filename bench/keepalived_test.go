package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// keepalivedConfig does not preempt, so a node that returns moves nothing. Its
// argument is further keys.
const keepalivedConfig = `vrrp_instance vip {
	state BACKUP
	nopreempt
	interface eth0
	virtual_router_id 50
	%s
	virtual_ipaddress {
		` + floatingIP + `/24
	}
}
`

type keepalived struct {
	t testing.TB
	*testbed.Cluster
}

func keepalivedWith(keys ...string) installer {
	return func(t testing.TB) (*testbed.Cluster, product) {
		c := testbed.Plan(t, testbed.Options{Namespaces: true})
		rig.Must(t, os.WriteFile(filepath.Join(c.Dir, "keepalived.conf"), fmt.Appendf(nil, keepalivedConfig, strings.Join(keys, "\n")), 0o600))
		return c, keepalived{t, c}
	}
}

func (k keepalived) boot(n *testbed.Node) {
	bootSandbox(k.Cluster, n, "", `keepalived --dont-fork --log-console --no-syslog --use-file "$cluster/keepalived.conf"`)
}

func (keepalived) processes(n *testbed.Node) []int { return sandboxed(n) }

func (k keepalived) ready(holder *testbed.Node) bool {
	for _, n := range k.Nodes {
		log := n.Stderr()
		master, backup := strings.LastIndex(log, "Entering MASTER STATE"), strings.LastIndex(log, "Entering BACKUP STATE")
		if backup < 0 || (master > backup) != (n == holder) {
			return false
		}
	}
	return true
}

// move stops the master in good order, which hands over with an advert of priority 0.
func (k keepalived) move(from, _ *testbed.Node) {
	pids := sandboxed(from)
	if len(pids) == 0 {
		k.t.Fatalf("keepalived has ended on %s", from.Name)
	}
	rig.Must(k.t, syscall.Kill(pids[0], syscall.SIGTERM))
	from.Wait()
}
