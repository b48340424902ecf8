package bench

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

const (
	floatingIP = "192.0.2.50"
	echoPort   = 7
	// askAgainAfter is the most that the probe adds to a gap.
	askAgainAfter = 2 * time.Millisecond
)

func listenUDP(t testing.TB, host *testbed.Host, port int) (conn *net.UDPConn) {
	rig.Must(t, host.Do(func() (err error) {
		conn, err = net.ListenUDP("udp4", &net.UDPAddr{Port: port})
		return err
	}))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// serveEcho answers at whatever addresses the host has, so no product has a service
// to start. The answer comes from the host's own address, which shows who gave it.
func serveEcho(t testing.TB, host *testbed.Host) {
	conn := listenUDP(t, host, echoPort)
	go func() {
		var packet [8]byte
		for {
			n, from, err := conn.ReadFromUDPAddrPort(packet[:])
			if err != nil {
				return
			}
			_, _ = conn.WriteToUDPAddrPort(packet[:n], from) // The link may be down.
		}
	}()
}

// An echoProbe asks at the floating address, for one goroutine at a time.
type echoProbe struct {
	conn *net.UDPConn
	sent uint64
}

// ask returns the host that answers. An answer to an earlier call does not count.
func (p *echoProbe) ask(ctx context.Context) (netip.Addr, error) {
	to, first := netip.AddrPortFrom(netip.MustParseAddr(floatingIP), echoPort), p.sent+1
	ctx, cancel := context.WithTimeout(ctx, rig.Patience)
	defer cancel()
	for ctx.Err() == nil {
		p.sent++
		packet := binary.BigEndian.AppendUint64(nil, p.sent)
		// Packets that wait for ARP can fill the socket, so the write needs the deadline too.
		err := p.conn.SetDeadline(time.Now().Add(askAgainAfter))
		if err == nil {
			_, err = p.conn.WriteToUDPAddrPort(packet, to)
		}
		for err == nil {
			var from netip.AddrPort
			if _, from, err = p.conn.ReadFromUDPAddrPort(packet); err == nil && binary.BigEndian.Uint64(packet) >= first {
				return from.Addr(), nil
			}
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return netip.Addr{}, err
		}
	}
	return netip.Addr{}, ctx.Err()
}

func (p *echoProbe) act(ctx context.Context) error {
	_, err := p.ask(ctx)
	return err
}
