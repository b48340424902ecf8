package client_test

import (
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// A node that a whole site connects to at once is slow to reach each handshake. Clients
// that gave up and tried again would keep it that slow for ever.
func TestASlowHandshakeIsWaitedFor(t *testing.T) {
	t.Parallel()
	const backlog = 3 * time.Second
	cluster := testbed.Start(t, testbed.Options{Heartbeat: testbed.Steady})
	cfg := cluster.ClientConfig(nil, "")
	var relays sync.WaitGroup
	t.Cleanup(relays.Wait)
	for i, address := range cfg.Addresses {
		listener, err := net.Listen("tcp", cluster.SpareAddress())
		rig.Must(t, err)
		defer listener.Close()
		cfg.Addresses[i] = listener.Addr().String()
		relays.Go(func() {
			for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
				relays.Go(func() { relayAfter(backlog, near, address) })
			}
		})
	}
	c, err := client.New(cfg)
	rig.Must(t, err)
	defer c.Close()
	_, err = c.Getattr(cluster.Context(), client.Root)
	rig.Must(t, err)
}

func relayAfter(delay time.Duration, near net.Conn, address string) {
	defer near.Close()
	time.Sleep(delay)
	far, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer far.Close()
	go func() { _, _ = io.Copy(near, far) }()
	_, _ = io.Copy(far, near)
}
