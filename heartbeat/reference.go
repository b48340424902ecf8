package heartbeat

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	maxReferences = 16
	// referenceMisses is how many rounds with no answer lose the reference hosts.
	referenceMisses = 3
)

// parseReferences gives a host to be pinged the port 0.
func parseReferences(list []string, local netip.Addr) ([]*endpoint, error) {
	if len(list) > maxReferences {
		return nil, fmt.Errorf("there are %d reference hosts; the limit is %d", len(list), maxReferences)
	}
	hosts := make([]*endpoint, len(list))
	for i, text := range list {
		var err error
		if hosts[i], err = parseReference(text, local); err != nil {
			return nil, fmt.Errorf("reference host %q: %w", text, err)
		}
	}
	return hosts, nil
}

func parseReference(text string, local netip.Addr) (*endpoint, error) {
	host := newEndpoint(text, 0, local)
	if !host.literal && (text == "" || strings.Contains(text, ":")) {
		return parseEndpoint(text, local)
	}
	family := local
	if address, known := host.address(); known {
		family = address.Addr()
	}
	socket, err := openICMP(family)
	if err != nil {
		return nil, err
	}
	return host, socket.Close()
}

func (m *Monitor) watchReferences(ctx context.Context, hosts []*endpoint) {
	for _, host := range hosts {
		m.workers.Go(func() { host.keepResolved(ctx, m.log) })
	}
	for misses := 0; ; {
		next := time.Now().Add(m.timing().referenceEvery())
		misses++
		if reachAny(ctx, hosts, next) {
			misses = 0
		}
		if misses == 0 || misses >= referenceMisses {
			standing := referencesReached
			if misses > 0 {
				standing = referencesLost
			}
			m.input(func(time.Duration) {
				// A reload ends ctx under the same lock, so its result is not overwritten.
				if ctx.Err() == nil {
					m.detector.setReferences(standing)
				}
			})
		}
		if !pause(ctx, time.Until(next), nil) {
			return
		}
	}
}

func reachAny(ctx context.Context, hosts []*endpoint, deadline time.Time) bool {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	var reached atomic.Bool
	var probes sync.WaitGroup
	for _, host := range hosts {
		probes.Go(func() {
			if address, known := host.address(); known && reach(ctx, address) {
				reached.Store(true)
				cancel()
			}
		})
	}
	probes.Wait()
	return reached.Load()
}

func reach(ctx context.Context, address netip.AddrPort) bool {
	if address.Port() == 0 {
		return ping(ctx, address.Addr()) == nil
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address.String())
	if err != nil {
		return errors.Is(err, syscall.ECONNREFUSED)
	}
	conn.Close()
	return true
}

// openICMP tries a ping socket, which needs no privilege, and then a raw one.
func openICMP(family netip.Addr) (*icmp.PacketConn, error) {
	unprivileged, raw, everywhere := "udp4", "ip4:icmp", "0.0.0.0"
	if family.Is6() {
		unprivileged, raw, everywhere = "udp6", "ip6:ipv6-icmp", "::"
	}
	if socket, err := icmp.ListenPacket(unprivileged, everywhere); err == nil {
		return socket, nil
	}
	socket, err := icmp.ListenPacket(raw, everywhere)
	if err != nil {
		return nil, fmt.Errorf("cannot ping: grant CAP_NET_RAW, widen net.ipv4.ping_group_range, or give host:port to use TCP: %w", err)
	}
	return socket, nil
}

// ping knows its reply by a random payload, as a raw socket sees everyone's.
func ping(ctx context.Context, ip netip.Addr) error {
	socket, err := openICMP(ip)
	if err != nil {
		return err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { socket.Close() })()

	var request, reply icmp.Type = ipv4.ICMPTypeEcho, ipv4.ICMPTypeEchoReply
	if ip.Is6() {
		request, reply = ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply
	}
	var to net.Addr = &net.IPAddr{IP: ip.AsSlice(), Zone: ip.Zone()}
	if _, unprivileged := socket.LocalAddr().(*net.UDPAddr); unprivileged {
		to = &net.UDPAddr{IP: ip.AsSlice(), Zone: ip.Zone()}
	}
	token := []byte(rand.Text())
	packet, err := (&icmp.Message{Type: request, Body: &icmp.Echo{ID: 1, Seq: 1, Data: token}}).Marshal(nil)
	if err != nil {
		return err
	}
	if _, err := socket.WriteTo(packet, to); err != nil {
		return err
	}
	for buffer := make([]byte, 256); ; {
		n, _, err := socket.ReadFrom(buffer)
		if err != nil {
			return err
		}
		if message, err := icmp.ParseMessage(reply.Protocol(), buffer[:n]); err == nil && message.Type == reply {
			if echo, ok := message.Body.(*icmp.Echo); ok && bytes.Equal(echo.Data, token) {
				return nil
			}
		}
	}
}
