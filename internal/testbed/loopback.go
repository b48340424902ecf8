package testbed

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"testing"

	"hamds/internal/rig"
)

// The ports lie below those that the kernel hands out, so none is taken while
// its daemon is down.
const (
	claimPort = 17400
	nodePort  = 17401
	httpPort  = 19401
)

// A subnet is 127.x.y.0/24. It belongs to whoever listens on its claim port,
// which keeps tests apart even when they run in different processes.
type subnet [2]byte

func claimSubnet(t testing.TB) subnet {
	t.Helper()
	for tries := 0; ; tries++ {
		s := subnet{byte(1 + rand.IntN(254)), byte(rand.IntN(256))}
		claim, err := net.Listen("tcp", netip.AddrPortFrom(s.addr(254), claimPort).String())
		if errors.Is(err, syscall.EADDRINUSE) && tries < 100 {
			continue
		}
		rig.Must(t, err)
		t.Cleanup(func() { _ = claim.Close() })
		return s
	}
}

func (s subnet) addr(number byte) netip.Addr {
	return netip.AddrFrom4([4]byte{127, s[0], s[1], number})
}

// SpareAddress returns a loopback host:port that is this cluster's to use, and
// that none of its nodes has.
func (c *Cluster) SpareAddress() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.spares++
	return netip.AddrPortFrom(c.subnet.addr(253), nodePort+c.spares).String()
}

// Reach returns an address at which this process can make the TCP connection
// that a host would make to address. The relay passes on silence as silence.
func (c *Cluster) Reach(from *Host, address string) string {
	c.t.Helper()
	if from == nil {
		return address
	}
	listener, err := net.Listen("tcp", c.SpareAddress())
	rig.Must(c.t, err)
	context.AfterFunc(c.ctx, func() { _ = listener.Close() })
	c.relays.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			c.relays.Go(func() { relay(c.ctx, near, from, address) })
		}
	})
	return listener.Addr().String()
}

func relay(ctx context.Context, near net.Conn, from *Host, address string) {
	var copies sync.WaitGroup
	defer copies.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = near.Close() })
	far, err := from.Dial(ctx, "tcp", address)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = far.Close() })
	// Either end learns of an error as the end of its connection.
	copies.Go(func() {
		defer cancel()
		_, _ = io.Copy(far, near)
	})
	_, _ = io.Copy(near, far)
}
