package testbed

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"hamds/internal/rig"
)

func TestNetworkFaults(t *testing.T) {
	n := NewNetwork(t)
	server := n.AddHost("server", 1)
	address := netip.AddrPortFrom(server.Addr, nodePort).String()
	var listener net.Listener
	rig.Must(t, server.Do(func() (err error) {
		listener, err = net.Listen("tcp", address)
		return err
	}))
	defer listener.Close()
	connect := func() error {
		ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		defer cancel()
		conn, err := n.Client.Dial(ctx, "tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	}
	connects := func() bool { return connect() == nil }

	for _, fault := range []struct {
		name       string
		begin, end func()
		carrier    bool
	}{
		{"link down", server.LinkDown, server.LinkUp, false},
		{"unplugged", func() { n.Unplug(server) }, func() { n.Plug(server) }, false},
		{"switch off", n.SwitchOff, n.SwitchOn, false},
		{"switch hung", n.SwitchHang, n.SwitchOn, true},
		{"dropped", func() { n.Drop(server, n.Client) }, n.Unfilter, true},
	} {
		rig.Eventually(t, "the client connects", connects)
		fault.begin()
		if err := connect(); err == nil || errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("%s: connecting gives %v", fault.name, err)
		}
		if link := server.Run("ip", "link", "show", "eth0"); strings.Contains(link, "LOWER_UP") != fault.carrier {
			t.Errorf("%s: the link is %s", fault.name, link)
		}
		fault.end()
	}

	n.Reject(n.Client, server)
	rig.Eventually(t, "the client is refused", func() bool { return errors.Is(connect(), syscall.ECONNREFUSED) })
	n.Unfilter()
	rig.Eventually(t, "the client connects", connects)
}
