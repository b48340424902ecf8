package testbed

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"hamds/internal/rig"
)

// Network is a bridge in a namespace of its own, with hosts in 192.0.2.0/24 on
// its ports. Nothing joins it to this machine's network.
type Network struct {
	// Client is where clients and hamonctl run. Reference only answers pings.
	Client, Reference *Host

	t        testing.TB
	bridge   *Host
	filtered []*Host
}

// NewNetwork returns a network with no nodes, for a test that brings its own.
func NewNetwork(t testing.TB) *Network {
	t.Helper()
	rig.NeedRoot(t)
	rig.NeedProgram(t, "ip", "iproute2")
	bridge, err := newHost(t, "switch")
	if errors.Is(err, syscall.EPERM) {
		rig.Missing(t, "the right to make network namespaces")
	}
	rig.Must(t, err)
	bridge.ip("link add br0 up type bridge")
	n := &Network{t: t, bridge: bridge}
	n.Client, n.Reference = n.AddHost("client", 100), n.AddHost("reference", 200)
	return n
}

// AddHost plugs in a new host with the address 192.0.2.number. Nodes count from 1.
func (n *Network) AddHost(name string, number byte) *Host {
	n.t.Helper()
	h, err := newHost(n.t, name)
	rig.Must(n.t, err)
	h.Addr = netip.AddrFrom4([4]byte{192, 0, 2, number})
	n.bridge.ip(fmt.Sprintf("link add name %s group 1 master br0 up type veth peer name eth0 netns %s", name, h.path()))
	h.ip("link set lo up")
	h.ip(fmt.Sprintf("address add %s/24 dev eth0", h.Addr))
	h.LinkUp()
	rig.Eventually(n.t, name+" has a carrier", func() bool {
		return strings.Contains(h.Run("ip", "link", "show", "eth0"), "state UP")
	})
	return h
}

// Unplug takes a host's switch port down, so that the host loses its carrier.
func (n *Network) Unplug(h *Host) { n.bridge.ip("link set dev " + h.Name + " down") }

// Plug undoes Unplug.
func (n *Network) Plug(h *Host) { n.bridge.ip("link set dev " + h.Name + " up") }

// SwitchHang stops all forwarding, and leaves every carrier up.
func (n *Network) SwitchHang() { n.bridge.ip("link set br0 down") }

// SwitchOff drops every carrier.
func (n *Network) SwitchOff() { n.bridge.ip("link set group 1 down") }

// SwitchOn undoes SwitchHang and SwitchOff.
func (n *Network) SwitchOn() {
	n.bridge.ip("link set br0 up")
	n.bridge.ip("link set group 1 up")
}

// Drop makes the switch lose the IP packets that go from one host to another.
func (n *Network) Drop(from, to *Host) {
	n.t.Helper()
	n.filter(n.bridge, "bridge", "forward", fmt.Sprintf("ip saddr %s ip daddr %s drop", from.Addr, to.Addr))
}

// Partition is Drop in both directions.
func (n *Network) Partition(a, b *Host) {
	n.t.Helper()
	n.Drop(a, b)
	n.Drop(b, a)
}

// Reject gives a host a firewall that answers another as if nothing listened.
func (n *Network) Reject(from, at *Host) {
	n.t.Helper()
	n.filter(at, "ip", "input", fmt.Sprintf("ip saddr %s ip protocol tcp reject with tcp reset", from.Addr))
	n.filter(at, "ip", "input", fmt.Sprintf("ip saddr %s ip protocol udp reject", from.Addr))
}

// Unfilter undoes every Drop, Partition and Reject.
func (n *Network) Unfilter() {
	n.t.Helper()
	for _, h := range n.filtered {
		h.Run("nft", "flush ruleset")
	}
	n.filtered = nil
}

func (n *Network) filter(h *Host, family, hook, rule string) {
	n.t.Helper()
	rig.NeedProgram(n.t, "nft", "nftables")
	n.filtered = append(n.filtered, h)
	h.Run("nft", fmt.Sprintf(
		"add table %[1]s faults; add chain %[1]s faults rules { type filter hook %[2]s priority 0; }; add rule %[1]s faults rules %[3]s",
		family, hook, rule))
}
