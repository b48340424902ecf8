package testbed

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"hamds/internal/rig"
)

const volumeSize = 16 << 20

// Volume is an ext4 on shared storage. Each host reaches it through a loop
// device of its own, and so has its own page cache and can mount it while
// another has.
type Volume struct {
	// Device and Path are the same on every host, and nothing on this machine.
	Device, Path string

	image string
	loops map[*Node]string
}

// NewVolume makes a file system, with further arguments for mkfs.ext4. It needs
// Options.Namespaces.
func (c *Cluster) NewVolume(name string, mkfsArgs ...string) *Volume {
	c.t.Helper()
	mkfs := rig.NeedProgram(c.t, "mkfs.ext4", "e2fsprogs")
	base := filepath.Join(c.Dir, name)
	v := &Volume{Device: base + ".dev", Path: base, image: base + ".img", loops: map[*Node]string{}}
	rig.Must(c.t, os.Mkdir(v.Path, 0o700))
	// Each host's programs run in its node's Dir, where the link leads on.
	rig.Must(c.t, os.Symlink("/proc/self/cwd/"+name+".dev", v.Device))
	rig.Must(c.t, os.WriteFile(v.image, nil, 0o600))
	rig.Must(c.t, os.Truncate(v.image, volumeSize))
	// With lazy initialisation the kernel would go on writing after the mount.
	args := slices.Concat([]string{"-q", "-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=0"}, mkfsArgs, []string{v.image})
	if out, err := exec.Command(mkfs, args...).CombinedOutput(); err != nil {
		c.t.Fatalf("mkfs.ext4: %v\n%s", err, out)
	}
	for _, n := range c.Nodes {
		v.loops[n] = Loop(c.t, v.image)
		n.UseDevice(name+".dev", v.loops[n])
		n.Boot()
		n.power.Lock()
		n.volumes = append(n.volumes, v)
		n.power.Unlock()
	}
	return v
}

// MountedOn reports whether the node has it at Path. Any goroutine may call it.
func (v *Volume) MountedOn(n *Node) bool { return slices.Contains(n.Host.MountPoints(), v.Path) }

// crash notes what is on the storage while the node still has the volume
// mounted, and returns what puts that back once it has not. The kernel unmounts
// in good order when a namespace goes, and even after EXT4_IOC_SHUTDOWN it marks
// the multi-mount protection clean.
func (v *Volume) crash(n *Node) (restore func() error, err error) {
	if !v.MountedOn(n) {
		return func() error { return nil }, nil
	}
	// Two equal copies show that no write fell in the middle of one.
	var image []byte
	for previous := []byte(nil); image == nil || !bytes.Equal(previous, image); {
		previous = image
		if image, err = os.ReadFile(v.image); err != nil {
			return nil, err
		}
	}
	return func() error { return errors.Join(v.awaitRelease(n), v.overwrite(image)) }, nil
}

// awaitRelease also empties the node's page cache.
func (v *Volume) awaitRelease(n *Node) error {
	var fd int
	var err error
	timeout := until("the kernel has let go of "+v.loops[n], func() bool {
		fd, err = unix.Open(v.loops[n], unix.O_RDONLY|unix.O_EXCL|unix.O_CLOEXEC, 0)
		return !errors.Is(err, unix.EBUSY)
	})
	if err != nil {
		return errors.Join(timeout, err)
	}
	return errors.Join(unix.IoctlSetInt(fd, unix.BLKFLSBUF, 0), unix.Close(fd))
}

func (v *Volume) overwrite(image []byte) error {
	file, err := os.OpenFile(v.image, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(image)
	return errors.Join(err, file.Sync(), file.Close())
}
