package testbed

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"hamds/internal/blockdev"
	"hamds/internal/rig"
	"hamds/journal/disk"
)

// Disk says how the nodes reach a shared device.
type Disk int

const (
	// SharedFile has every node open the one file.
	SharedFile Disk = iota
	// LoopDevices gives each node a block device of its own over the file, and so
	// its own page cache. It needs root.
	LoopDevices
	// Views gives each node a View of the file, which can hang or fail. In a cluster
	// with no device, the View is of its data_dir. It needs root.
	Views
)

func (d Disk) need(t testing.TB) {
	t.Helper()
	if d == SharedFile {
		return
	}
	rig.NeedRoot(t)
	control := map[Disk]string{LoopDevices: "/dev/loop-control", Views: "/dev/fuse"}[d]
	if unix.Access(control, unix.R_OK|unix.W_OK) != nil {
		rig.Missing(t, control)
	}
}

// DevicePath returns the file that holds a target's disk journal.
func (c *Cluster) DevicePath(target string) string {
	c.t.Helper()
	return c.Target(target).Journal.Path
}

// Region returns where a target's disk journal lies on its device.
func (c *Cluster) Region(target string) disk.Region {
	c.t.Helper()
	device, err := blockdev.Open(c.DevicePath(target))
	rig.Must(c.t, err)
	defer device.Close()
	regions, err := disk.Inspect(device)
	rig.Must(c.t, err)
	name := c.Target(target).Name
	at := slices.IndexFunc(regions, func(r disk.Region) bool { return r.Target == name })
	if at < 0 {
		c.t.Fatalf("the device holds no journal of %s", name)
	}
	return regions[at]
}

func (c *Cluster) attachDisks() {
	c.t.Helper()
	var devices []string
	for _, target := range c.Options.Targets {
		if target.Device != "" && !slices.Contains(devices, target.Device) {
			devices = append(devices, target.Device)
		}
	}
	if c.Options.Disk == Views {
		c.mountViews(devices)
	}
	for _, n := range c.Nodes {
		for _, device := range devices {
			path := filepath.Join(c.Dir, device)
			switch c.Options.Disk {
			case LoopDevices:
				path = Loop(c.t, path)
			case Views:
				path = filepath.Join(c.Dir, viewsDir, viewName(n, device))
			}
			n.UseDevice(device, path)
		}
	}
}

// UseDevice makes a device name in the config lead this node to path, from its
// next start.
func (n *Node) UseDevice(device, path string) {
	n.t.Helper()
	link := filepath.Join(n.Dir, device)
	rig.Must(n.t, os.RemoveAll(link))
	rig.Must(n.t, os.Symlink(path, link))
}

// Loop returns a loop device with direct I/O over a file. The kernel detaches it
// when the test and all other users have let go.
func Loop(t testing.TB, path string) string {
	t.Helper()
	LoopDevices.need(t)
	control, err := os.OpenFile("/dev/loop-control", os.O_RDWR, 0)
	rig.Must(t, err)
	defer control.Close()
	file, err := os.OpenFile(path, os.O_RDWR|unix.O_DIRECT, 0)
	rig.Must(t, err)
	defer file.Close()
	for {
		number, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
		rig.Must(t, err)
		device, err := os.OpenFile(fmt.Sprint("/dev/loop", number), os.O_RDWR, 0)
		rig.Must(t, err)
		err = unix.IoctlLoopConfigure(int(device.Fd()), &unix.LoopConfig{
			Fd: uint32(file.Fd()), Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_AUTOCLEAR | unix.LO_FLAGS_DIRECT_IO},
		})
		if errors.Is(err, unix.EBUSY) {
			// Another process took the free device first.
			_ = device.Close()
			continue
		}
		t.Cleanup(func() { _ = device.Close() })
		rig.Must(t, err)
		return device.Name()
	}
}
