package testbed

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"hamds/internal/rig"
)

// RunDir returns the node's /run: a directory that a loss of power empties.
func (n *Node) RunDir() string { return filepath.Join(n.Dir, "run") }

// Powered reports whether the node has power, and waits out a cut that is under
// way. Any goroutine may call it.
func (n *Node) Powered() bool {
	n.power.Lock()
	defer n.power.Unlock()
	return !n.off
}

// PowerOff ends the node's daemon, frozen or not, and empties RunDir. A host
// goes with no last word: no FIN, no reset, and no news of its link on a secondary
// channel. It loses its programs, mounts and added addresses, and leaves a
// mounted Volume as a crash does. On loopback, peers find the port closed.
//
// Any goroutine may call it, and for a node that is off.
func (n *Node) PowerOff() {
	n.power.Lock()
	defer n.power.Unlock()
	if n.off {
		return
	}
	if err := n.cutPower(); err != nil {
		n.t.Errorf("powering %s off: %v", n.Name, err)
	}
	n.off = true
}

func (n *Node) cutPower() error {
	var errs []error
	running := n.Running()
	if running && n.Host != nil {
		_ = n.cmd.Process.Signal(syscall.SIGSTOP) // It may have ended since.
		errs = append(errs, until("the daemon stands still", func() bool { return n.frozen() || !n.Running() }))
	}
	if n.Host != nil {
		_, err := n.cluster.Network.bridge.run("ip", "link", "set", "dev", n.Host.Name, "down")
		errs = append(errs, err)
	}
	if running {
		n.awaited.Store(true)
		_ = n.cmd.Process.Kill() // It may have ended since.
		errs = append(errs, until("the daemon has ended", func() bool { return !n.Running() }))
	}
	if n.Host != nil {
		errs = append(errs, n.crashHost())
	}
	return errors.Join(append(errs, os.RemoveAll(n.RunDir()), os.Mkdir(n.RunDir(), 0o700))...)
}

func (n *Node) crashHost() error {
	var restores []func() error
	errs := []error{n.Host.halt(func() error {
		for _, v := range n.volumes {
			restore, err := v.crash(n)
			if err != nil {
				return err
			}
			restores = append(restores, restore)
		}
		return nil
	})}
	for _, restore := range restores {
		errs = append(errs, restore())
	}
	_, err := n.Host.run("sh", "-c", fmt.Sprintf("ip -4 address flush dev eth0 && ip address add %s/24 dev eth0", n.Host.Addr))
	return errors.Join(append(errs, err)...)
}

// Boot undoes PowerOff, and starts no daemon.
func (n *Node) Boot() {
	n.t.Helper()
	n.power.Lock()
	defer n.power.Unlock()
	if n.Host != nil && n.Host.system.Load() == nil {
		rig.NeedProgram(n.t, "nsenter", "util-linux")
		rig.Must(n.t, n.Host.boot(n.Dir))
		if n.off {
			n.cluster.Network.Plug(n.Host)
		}
	}
	n.off = false
}

// shutDown is for the end of the test.
func (n *Node) shutDown() error {
	n.power.Lock()
	defer n.power.Unlock()
	if n.Host == nil {
		return nil
	}
	return n.Host.halt(func() error { return nil })
}
