package bench

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// corosyncConfig is Debian's, with two nodes, and without the real-time priority that
// no other product here has. Its arguments are further totem keys and the node list.
const corosyncConfig = `totem {
	version: 2
	cluster_name: bench
	crypto_cipher: none
	crypto_hash: none
	%s
}
system {
	sched_rr: no
	move_to_root_cgroup: no
}
resources {
	watchdog_device: off
}
logging {
	to_stderr: yes
	to_syslog: no
}
quorum {
	provider: corosync_votequorum
	two_node: 1
}
nodelist {
%s}
`

// pacemakerConfig is sticky, as HAMDS is, so a node that returns moves nothing.
const pacemakerConfig = `<cib validate-with="pacemaker-3.9" admin_epoch="0" epoch="1" num_updates="0"><configuration>
<crm_config><cluster_property_set id="options">
	<nvpair id="action" name="stonith-action" value="off"/>
</cluster_property_set></crm_config>
<nodes/>
<resources>
	<primitive id="pdu" class="stonith" type="fence_dummy"><instance_attributes id="pdu-params">
		<nvpair id="outlets" name="pcmk_host_list" value="mds1 mds2"/>
	</instance_attributes></primitive>
	<primitive id="vip" class="ocf" provider="heartbeat" type="IPaddr2"><instance_attributes id="vip-params">
		<nvpair id="ip" name="ip" value="` + floatingIP + `"/>
		<nvpair id="mask" name="cidr_netmask" value="24"/>
		<nvpair id="nic" name="nic" value="eth0"/>
	</instance_attributes><operations><op id="vip-monitor" name="monitor" interval="10s"/></operations></primitive>
</resources>
<constraints/>
<rsc_defaults><meta_attributes id="defaults">
	<nvpair id="sticky" name="resource-stickiness" value="100"/>
</meta_attributes></rsc_defaults>
</configuration><status/></cib>
`

// pacemakerFence gives the PDU's agent the metadata that Pacemaker asks for. It takes
// the place of fence_dummy, which cuts no power and spends its time loading Python.
const pacemakerFence = `#!/bin/sh
outlet=mds1
while IFS== read -r name value; do
	case $name in
	action) action=$value ;;
	nodename) outlet=$value ;;
	esac
done
[ "$action" = metadata ] || exec %q <<END
action=$action
nodename=$outlet
END
echo '<resource-agent name="fence_dummy"><parameters/><actions>
<action name="off"/><action name="status"/><action name="monitor"/><action name="metadata"/></actions></resource-agent>'
`

// The controller reads the agent's metadata as hacluster. If it cannot, it sleeps for a
// second before it tries again, in the midst of a takeover.
const pacemakerPrepare = `
chmod 755 "$cluster/fence"
mount -n --bind "$cluster/fence" /usr/sbin/fence_dummy
mkdir /var/lib/corosync /run/resource-agents
install -d -o hacluster -g haclient /var/log/pacemaker /var/lib/pacemaker
for dir in blackbox cib cores pengine; do install -d -o hacluster -g haclient /var/lib/pacemaker/$dir; done
install -m 600 -o hacluster -g haclient "$cluster/cib.xml" /var/lib/pacemaker/cib
`

// pacemakerd waits for Corosync only in steps of seconds. Version 2.1.5 has no panic
// action "off", so there only the sandbox keeps it from a reboot.
const pacemakerDaemons = `
corosync -f -c "$cluster/corosync.conf" &
for _ in $(seq 300); do corosync-cfgtool -s >/dev/null 2>&1 && break; sleep 0.1; done
PCMK_panic_action=off PCMK_logfacility=none PCMK_stderr=1 pacemakerd`

func needPacemaker(t testing.TB) {
	rig.NeedProgram(t, "corosync", "corosync")
	rig.NeedProgram(t, "pacemakerd", "pacemaker")
	rig.NeedProgram(t, "crm_mon", "pacemaker-cli-utils")
	rig.NeedProgram(t, "/usr/lib/ocf/resource.d/heartbeat/IPaddr2", "resource-agents")
	rig.NeedProgram(t, "/usr/sbin/fence_dummy", "fence-agents")
}

type pacemaker struct {
	t testing.TB
	*testbed.Cluster
	// pinned means that a move has left its constraint, which would pull the address
	// back after a later fault.
	pinned bool
}

func pacemakerWith(totem string) installer {
	return func(t testing.TB) (*testbed.Cluster, product) {
		c := testbed.Plan(t, testbed.Options{Namespaces: true})
		var nodes string
		for i, n := range c.Nodes {
			nodes += fmt.Sprintf("node {\nname: %s\nnodeid: %d\nring0_addr: %s\n}\n", n.Name, i+1, n.Host.Addr)
		}
		rig.Must(t, os.WriteFile(filepath.Join(c.Dir, "corosync.conf"), fmt.Appendf(nil, corosyncConfig, totem, nodes), 0o600))
		rig.Must(t, os.WriteFile(filepath.Join(c.Dir, "cib.xml"), []byte(pacemakerConfig), 0o600))
		testbed.WriteScript(t, filepath.Join(c.Dir, "fence"), fmt.Sprintf(pacemakerFence, c.NewPDU("pdu").Agent))
		return c, &pacemaker{t: t, Cluster: c}
	}
}

func (p *pacemaker) boot(n *testbed.Node) {
	bootSandbox(p.Cluster, n, pacemakerPrepare, pacemakerDaemons)
}

func (*pacemaker) processes(n *testbed.Node) []int { return sandboxed(n) }

// ready waits for an idle controller, since a fault in mid-transition would cost it more.
func (p *pacemaker) ready(holder *testbed.Node) bool {
	if p.pinned {
		_, err := inSandbox(p.t.Context(), holder, "crm_resource", "--resource", "vip", "--clear")
		p.pinned = err != nil
		return false
	}
	var status struct {
		Controller struct {
			Name string `xml:"name,attr"`
		} `xml:"summary>current_dc"`
		Nodes []struct {
			Online  bool `xml:"online,attr"`
			Pending bool `xml:"pending,attr"`
		} `xml:"nodes>node"`
	}
	text, err := inSandbox(p.t.Context(), holder, "crm_mon", "--output-as=xml")
	if err != nil || xml.Unmarshal(text, &status) != nil || len(status.Nodes) != len(p.Nodes) {
		return false
	}
	for _, n := range status.Nodes {
		if !n.Online || n.Pending {
			return false
		}
	}
	text, err = inSandbox(p.t.Context(), holder, "crmadmin", "--status", status.Controller.Name)
	return err == nil && bytes.Contains(text, []byte("S_IDLE"))
}

func (p *pacemaker) move(from, to *testbed.Node) {
	_, err := inSandbox(p.t.Context(), from, "crm_resource", "--resource", "vip", "--move", "--node", to.Name)
	rig.Must(p.t, err)
	p.pinned = true
}
