package testbed

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"hamds/internal/rig"
)

const (
	bmcPort = "17623"
	bmcUser = "ha"
	// BMCPassword is what every BMC takes, for tests that look for leaks.
	BMCPassword = "bmc-Pa55word"

	bmcLAN = `name "bmc"
set_working_mc 0x20
startlan 1
  addr %s %s
  priv_limit admin
  allowed_auths_callback md5
  allowed_auths_user md5
  allowed_auths_operator md5
  allowed_auths_admin md5
  guid 0123456789abcdef0123456789abcdef
endlan
chassis_control "./chassis"
user 2 true "%s" "%s" admin 10 md5
`
	bmcCommands = "mc_setbmc 0x20\nmc_add 0x20 0 no-device-sdrs 0x23 9 8 0x9f 0x1291 0xf02\nmc_enable 0x20\n"
	// Like a real chassis, it takes a request at once and carries it out later.
	bmcChassis = `#!/bin/sh
case "$1 $2" in
"get power") exec cat power ;;
"set power") echo "$3" >requests ;;
*) exit 1 ;;
esac
`
)

// BMCOptions say where a BMC listens and what its power switch does.
type BMCOptions struct {
	// Host and IP place it in a Network. By default it is on loopback.
	Host *Host
	IP   string
	// Off and On run on a goroutine of their own when the power changes, and the
	// BMC reports the change only once they have returned.
	Off, On func()
}

// BMC is OpenIPMI's ipmi_sim, with a chassis that starts powered on.
type BMC struct {
	IP, Port string
	// SecretFile holds BMCPassword.
	SecretFile string

	t    testing.TB
	dir  string
	stop func()

	mu sync.Mutex
	on bool
}

// NewBMC starts a BMC that lasts until the test ends.
func NewBMC(t testing.TB, opts BMCOptions) *BMC {
	t.Helper()
	simulator := rig.NeedProgram(t, "ipmi_sim", "openipmi")
	rig.NeedProgram(t, "ipmitool", "ipmitool")
	b := &BMC{IP: opts.IP, Port: bmcPort, t: t, dir: t.TempDir()}
	if b.IP == "" {
		b.IP = claimSubnet(t).addr(1).String()
	}
	b.SecretFile = b.path("secret")
	rig.Must(t, os.WriteFile(b.SecretFile, []byte(BMCPassword+"\n"), 0o600))
	rig.Must(t, os.WriteFile(b.path("lan.conf"), fmt.Appendf(nil, bmcLAN, b.IP, b.Port, bmcUser, BMCPassword), 0o600))
	rig.Must(t, os.WriteFile(b.path("commands"), []byte(bmcCommands), 0o600))
	WriteScript(t, b.path("chassis"), bmcChassis)
	b.SetPower(true)
	b.serveChassis(opts)
	b.simulate(simulator, opts.Host)
	return b
}

// WriteScript writes an executable file that no concurrent fork holds open,
// which would make it "text file busy".
func WriteScript(t testing.TB, path, text string) {
	t.Helper()
	syscall.ForkLock.RLock()
	err := os.WriteFile(path, []byte(text), 0o700)
	syscall.ForkLock.RUnlock()
	rig.Must(t, err)
}

func (b *BMC) path(name string) string { return filepath.Join(b.dir, name) }

// Level returns a fence level for this BMC, as one line of YAML.
func (b *BMC) Level() string {
	return fmt.Sprintf("{agent: fence_ipmilan, params: {ip: %q, ipport: %s, username: %s, lanplus: 1, cipher: 3, power_wait: 0}, secret_files: {password: %q}}",
		b.IP, b.Port, bmcUser, b.SecretFile)
}

// Powered reports what the BMC would.
func (b *BMC) Powered() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.on
}

// SetPower changes what the BMC reports, and runs no hook.
func (b *BMC) SetPower(on bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	report := "power:0\n"
	if b.on = on; on {
		report = "power:1\n"
	}
	err := os.WriteFile(b.path("power.new"), []byte(report), 0o600)
	if err == nil {
		err = os.Rename(b.path("power.new"), b.path("power"))
	}
	if err != nil {
		b.t.Error(err)
	}
}

// Stop ends the simulator, as when a BMC loses power along with its node.
func (b *BMC) Stop() { b.stop() }

func (b *BMC) serveChassis(opts BMCOptions) {
	rig.Must(b.t, syscall.Mkfifo(b.path("requests"), 0o600))
	// Held for writing too, the pipe does not end with each request.
	requests, err := os.OpenFile(b.path("requests"), os.O_RDWR, 0)
	rig.Must(b.t, err)
	var served sync.WaitGroup
	served.Go(func() {
		for lines := bufio.NewScanner(requests); lines.Scan(); {
			on, hook := lines.Text() == "1", opts.Off
			if on {
				hook = opts.On
			}
			if hook != nil && on != b.Powered() {
				hook()
			}
			b.SetPower(on)
		}
	})
	b.t.Cleanup(func() {
		_ = requests.Close()
		served.Wait()
	})
}

func (b *BMC) simulate(simulator string, host *Host) {
	ctx, cancel := context.WithCancel(context.Background())
	cmd := exec.CommandContext(ctx, simulator, "-n", "-c", "lan.conf", "-f", "commands", "-s", b.dir)
	cmd.Dir, cmd.SysProcAttr = b.dir, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	var output []byte
	var failure error
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		// Pdeathsig follows the thread that forked, so that thread is held to the end.
		failure = host.Do(func() (err error) {
			output, err = cmd.CombinedOutput()
			return err
		})
	}()
	b.stop = func() {
		cancel()
		<-ended
	}
	b.t.Cleanup(b.stop)
	rig.Eventually(b.t, "ipmi_sim answers", func() bool {
		select {
		case <-ended:
			b.t.Fatalf("ipmi_sim ended: %v\n%s", failure, output)
		default:
		}
		return b.answers(ctx, host)
	})
}

// answers sends an RMCP presence ping.
func (b *BMC) answers(ctx context.Context, host *Host) bool {
	conn, err := host.Dial(ctx, "udp", net.JoinHostPort(b.IP, b.Port))
	if err != nil {
		return false
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Second))
	if _, err = conn.Write([]byte{6, 0, 0xff, 6, 0, 0, 0x11, 0xbe, 0x80, 0, 0, 0}); err == nil {
		_, err = conn.Read(make([]byte, 64))
	}
	return err == nil
}
