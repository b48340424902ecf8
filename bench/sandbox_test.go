package bench

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"testing"
	"time"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// sandboxMounts leaves only the cluster's directory of this machine writable, and
// none of its watchdogs, consoles or sockets under /run in sight.
const sandboxMounts = `
[ $$ = 1 ]
hostname "$node"
mount -n --bind "$cluster" "$cluster"
for dir in /dev /run /var/lib /var/log; do mount -n -t tmpfs -o mode=755 tmpfs $dir; done
mknod -m 666 /dev/null c 1 3
mknod -m 666 /dev/zero c 1 5
mknod -m 666 /dev/random c 1 8
mknod -m 666 /dev/urandom c 1 9
mkdir -m 1777 /dev/shm /run/lock
mount -n -t sysfs -o ro sysfs /sys
mount -n --bind -o ro /proc/sys /proc/sys
[ ! -e /proc/sysrq-trigger ] || mount -n --bind /dev/null /proc/sysrq-trigger
mount -n -o remount,bind,ro /
cd /
ulimit -r 0
`

// confined runs a program with no right to reboot, set the clock, mount, make a
// device or take real-time priority.
var confined = []string{
	"setpriv", "--bounding-set", "-all,+chown,+dac_override,+fowner,+fsetid,+kill,+setgid,+setuid,+net_admin,+net_raw,+ipc_lock,+ipc_owner,+sys_ptrace",
	"--inh-caps", "-all",
}

const sandboxPath = "PATH=/usr/sbin:/usr/bin:/sbin:/bin"

func needSandbox(t testing.TB) {
	rig.NeedRoot(t)
	rig.NeedProgram(t, "ip", "iproute2")
	rig.NeedProgram(t, "mount", "mount")
	for _, program := range []string{"unshare", "nsenter", "setpriv"} {
		rig.NeedProgram(t, program, "util-linux")
	}
}

// bootSandbox makes two shell scripts the node's daemon, in mount, PID, UTS and IPC
// namespaces of their own: prepare may mount, and daemons is confined. All that they
// start ends with the node's Process, so the testbed's faults and PDU apply to it.
func bootSandbox(c *testbed.Cluster, n *testbed.Node, prepare, daemons string) {
	n.Boot()
	n.Process = c.Spawn(n.Name, n.Host, nil, "env", slices.Concat(
		[]string{"-i", sandboxPath, "node=" + n.Name, "cluster=" + c.Dir},
		[]string{"unshare", "--mount", "--pid", "--uts", "--ipc", "--mount-proc", "--kill-child"},
		[]string{"sh", "-ec", sandboxMounts + prepare + "\nexec \"$@\"", "sh"},
		// The last line keeps the shell as process 1, which reaps orphans.
		confined, []string{"sh", "-ec", daemons + "\nexit"})...)
}

// sandboxed returns the processes of a sandbox, without the two that are the rig's.
func sandboxed(n *testbed.Node) []int {
	const unshareAndShell = 2
	all := family(n.PID())
	return all[min(unshareAndShell, len(all)):]
}

// inSandbox returns the output of a program that is run beside a node's daemons.
func inSandbox(ctx context.Context, n *testbed.Node, command ...string) ([]byte, error) {
	all := family(n.PID())
	if !n.Running() || len(all) < 2 {
		return nil, fmt.Errorf("%s is not running", n.Name)
	}
	ctx, cancel := context.WithTimeout(ctx, rig.Patience/4)
	defer cancel()
	enter := []string{"--target", fmt.Sprint(all[1]), "--mount", "--pid", "--uts", "--ipc", "--net"}
	cmd := exec.CommandContext(ctx, "nsenter", slices.Concat(enter, confined, command)...)
	cmd.Env, cmd.WaitDelay = []string{sandboxPath}, time.Second
	return cmd.Output()
}
