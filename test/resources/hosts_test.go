package resources

import (
	"context"
	"fmt"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

const (
	floating     = "192.0.2.50"
	floatingCIDR = floating + "/24"
	namePort     = ":17500"
)

func hasAddress(n *testbed.Node) bool { return n.Host.HasAddress(floating) }

func addressResource() string {
	return fmt.Sprintf("{name: ip, type: address, cidr: %s, interface: eth0}", floatingCIDR)
}

// A watcher samples where something is up.
type watcher struct {
	mu     sync.Mutex
	seenOn map[*testbed.Node]bool
	onBoth bool
}

func (s *site) watch(up func(*testbed.Node) bool) *watcher {
	w := &watcher{seenOn: map[*testbed.Node]bool{}}
	var watching sync.WaitGroup
	s.t.Cleanup(watching.Wait)
	watching.Go(func() {
		for a, b := s.Nodes[0], s.Nodes[1]; s.t.Context().Err() == nil; time.Sleep(5 * time.Millisecond) {
			// The second look at a keeps a move between two looks from passing for both.
			onA, onB := up(a), up(b)
			both := onA && onB && up(a)
			w.mu.Lock()
			w.seenOn[a], w.seenOn[b], w.onBoth = w.seenOn[a] || onA, w.seenOn[b] || onB, w.onBoth || both
			w.mu.Unlock()
		}
	})
	return w
}

func (w *watcher) saw(n *testbed.Node) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.seenOn[n]
}

func (w *watcher) sawBoth() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.onBoth
}

// serveNames has each host tell its name to whoever connects, on any of its addresses.
func (s *site) serveNames() {
	s.t.Helper()
	for _, n := range s.Nodes {
		var listener net.Listener
		rig.Must(s.t, n.Host.Do(func() (err error) {
			listener, err = net.Listen("tcp4", namePort)
			return err
		}))
		s.t.Cleanup(func() { _ = listener.Close() })
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				fmt.Fprint(conn, n.Name)
				_ = conn.Close()
			}
		}()
	}
}

// waitReached waits until a client that dials the floating address gets the node.
func (s *site) waitReached(n *testbed.Node) {
	s.t.Helper()
	s.Eventually("a client reaches "+n.Name+" at "+floating, func() bool {
		ctx, cancel := context.WithTimeout(s.t.Context(), time.Second)
		defer cancel()
		conn, err := s.ClientHost().Dial(ctx, "tcp", floating+namePort)
		if err != nil {
			return false
		}
		defer conn.Close()
		name, _ := io.ReadAll(conn)
		return string(name) == n.Name
	})
}

func TestTheWatcherSeesWhatIsUpOnBoth(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Options{Namespaces: true})
	volume := s.NewVolume("mdt")
	mounts, addresses := s.watch(volume.MountedOn), s.watch(hasAddress)
	for _, n := range s.Nodes {
		if mounts.sawBoth() || addresses.sawBoth() {
			t.Fatal("the watcher has seen two where there was at most one")
		}
		n.Host.Run("mount", "-o", "ro", volume.Device, volume.Path)
		n.Host.Run("ip", "address", "add", floatingCIDR, "dev", "eth0")
		s.Eventually("the watcher sees "+n.Name, func() bool { return mounts.saw(n) && addresses.saw(n) })
	}
	s.Eventually("the watcher sees both", func() bool { return mounts.sawBoth() && addresses.sawBoth() })
}
