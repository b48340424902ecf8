package heartbeat

import (
	"net"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"hamds/internal/rig"
)

// inNamespace reports whether the test is in a network namespace of its own.
// If not, it runs the test again in one, as a namespace is a thread's and the
// monitor's goroutines run on any thread.
func inNamespace(t *testing.T) bool {
	const marker = "HAMDS_TEST_NAMESPACE"
	if os.Getenv(marker) == t.Name() {
		rig.Must(t, netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}))
		return true
	}
	rig.NeedRoot(t)
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), marker+"="+t.Name())
	child.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	output, err := child.CombinedOutput()
	if child.ProcessState == nil {
		rig.Missing(t, "network namespaces: "+err.Error())
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return false
}

func TestLinkStateComesFromTheKernel(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	nic := &netlink.Veth{LinkAttrs: netlink.NewLinkAttrs(), PeerName: "switch"}
	nic.Name = "nic"
	rig.Must(t, netlink.LinkAdd(nic))
	port, err := netlink.LinkByName("switch")
	rig.Must(t, err)
	address, err := netlink.ParseAddr("192.0.2.1/24")
	rig.Must(t, err)
	rig.Must(t, netlink.AddrAdd(nic, address))
	rig.Must(t, netlink.LinkSetUp(nic))
	rig.Must(t, netlink.LinkSetUp(port))

	options, _ := pairOptions(t, brisk)
	options.Nodes = []Node{{"a", "192.0.2.1:7401"}, {"b", "192.0.2.2:7401"}}
	m := start(t, options)
	// Nobody answers ARP for the peer, which is not this node's fault.
	m.awaitCause(Silent)

	for _, link := range []netlink.Link{port, nic} {
		rig.Must(t, netlink.LinkSetDown(link))
		m.awaitCause(LinkDown)
		if m.View().LinkUp {
			t.Errorf("with %s down, the link is shown as up", link.Attrs().Name)
		}
		rig.Must(t, netlink.LinkSetUp(link))
		m.awaitCause(Silent)
	}

	barred := &netlink.Route{Dst: netlink.NewIPNet(net.ParseIP("192.0.2.2")), Type: syscall.RTN_PROHIBIT}
	rig.Must(t, netlink.RouteAdd(barred))
	m.awaitCause(CannotSend)
	rig.Must(t, netlink.RouteDel(barred))
	m.awaitCause(Silent)
}

func TestReferenceHostsDecideWhoIsBetterPlaced(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	const pingers, deaf = "/proc/sys/net/ipv4/ping_group_range", "/proc/sys/net/ipv4/icmp_echo_ignore_all"
	// The first range allows nobody a ping socket, so that a raw one is used.
	for _, groups := range []string{"1 0", "0 0"} {
		rig.Must(t, os.WriteFile(pingers, []byte(groups), 0))
		optionsA, optionsB := pairOptions(t, brisk)
		optionsA.ReferenceHosts = []string{"192.0.2.9:1", "127.0.0.1:1"}
		optionsB.ReferenceHosts = []string{"127.0.0.9"}
		a, b := start(t, optionsA), start(t, optionsB)

		rig.Must(t, os.WriteFile(deaf, []byte("1"), 0))
		a.awaitCause(PeerLostReferences)
		b.awaitCause(LostReferences)
		rig.Must(t, os.WriteFile(deaf, []byte("0"), 0))
		a.awaitHealth()

		rig.Must(t, a.Reconfigure(brisk, []string{"192.0.2.9:1"}))
		b.awaitCause(PeerLostReferences)
		rig.Must(t, a.Reconfigure(brisk, nil))
		b.awaitHealth()
		a.stop()
		b.stop()
	}
}
