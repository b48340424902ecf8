package drill

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hamds/internal/admin"
	"hamds/internal/config"
)

// In this cluster a serves both targets. It shares a disk with b, and only the network with c.
const twoTargets = `cluster: lab
credentials: pki
nodes:
  - {name: a, address: "127.0.0.1:1", data_dir: a, fence: [%s]}
  - {name: b, address: "127.0.0.1:2", data_dir: b}
  - {name: c, address: "127.0.0.1:3", data_dir: c, fence: [{type: manual}]}
  - {name: w, address: "127.0.0.1:4", data_dir: w, witness: true}
targets:
  - {name: mdt0, nodes: [a, b], journal: {type: disk, path: shared.img}}
  - {name: mdt1, nodes: [a, c], journal: {type: raft}, resources: [{name: unit, type: systemd, unit: x.service}]}
`

func TestThePlanCoversEveryTargetOfTheNode(t *testing.T) {
	const agent = "{agent: fence_dummy}"
	status := admin.ClusterStatus{Health: admin.HealthOK, Targets: []admin.ClusterTarget{
		{Name: "mdt0", Active: "a", Standbys: []admin.Standby{{Name: "b", Ready: true}}},
		{Name: "mdt1", Active: "a", Standbys: []admin.Standby{{Name: "c", Ready: true}}},
	}}
	for _, c := range []struct{ drill, fence, want string }{
		{Switchover, agent, "a will lose mdt0. "},
		{JournalStall, agent, "No node is fenced."},
		{NIC, agent, "a WILL BE FENCED, and stays off"},
		{Network, agent, "nothing to rehearse: a shares no serial line or disk with a node of mdt1"},
		{Freeze, agent, "they wait for 1m8s"},
		{Freeze, "{type: watchdog, device: /dev/none}", "they wait for 44s. a WILL BE FENCED, and restarts"},
		{Freeze, "{type: manual}", "they wait for 5m8s. a MUST BE FENCED BY HAND"},
		{Crash, "{agent: fence_dummy, timeout: 10m}", "a fault lasts at most 10m"},
	} {
		path := filepath.Join(t.TempDir(), "mdsd.yaml")
		if err := os.WriteFile(path, fmt.Appendf(nil, twoTargets, c.fence), 0o600); err != nil {
			t.Fatal(err)
		}
		cfg, err := config.Load(path)
		if err != nil {
			t.Fatal(err)
		}
		plan, err := NewPlan(cfg, status, cfg.Targets[0], c.drill)
		got := fmt.Sprint(err)
		if err == nil {
			got = plan.String()
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s with %s: %q lacks %q", c.drill, c.fence, got, c.want)
		}
	}
}
