package storetest

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"hamds/internal/rig"
)

const sshdConfig = `HostKey "%s"
HostKey "%s"
AuthorizedKeysFile "%s"
AuthenticationMethods publickey
StrictModes no
UsePAM no
PermitUserRC no
DisableForwarding yes
ForceCommand internal-sftp %s
Subsystem sftp internal-sftp
`

// SFTP starts OpenSSH's server with keys of its own, and an empty root. Of its two
// host keys the client knows only the one that it would not ask for by itself. flags are
// those of sftp-server.
func SFTP(t testing.TB, flags ...string) Server {
	t.Helper()
	sshd := rig.NeedProgram(t, "/usr/sbin/sshd", "openssh-server")
	me, err := user.Current()
	rig.Must(t, err)
	if os.Geteuid() == 0 {
		// Run by root, sshd wants this empty directory, which only its service makes.
		rig.Must(t, os.MkdirAll("/run/sshd", 0o755))
	}
	dir := t.TempDir()
	other, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	rig.Must(t, err)
	otherKey, _ := writeKey(t, dir, "host_ecdsa", other)
	hostKey, hostPublic := writeKey(t, dir, "host_ed25519", newKey(t))
	clientKey, clientPublic := writeKey(t, dir, "id_ed25519", newKey(t))
	authorized := writeFile(t, dir, "authorized_keys", string(ssh.MarshalAuthorizedKey(clientPublic)))
	config := writeFile(t, dir, "sshd_config", fmt.Sprintf(sshdConfig, otherKey, hostKey, authorized, strings.Join(flags, " ")))
	root, log := filepath.Join(dir, "root"), filepath.Join(dir, "log")
	rig.Must(t, os.Mkdir(root, 0o700))
	t.Cleanup(func() {
		if text, err := os.ReadFile(log); err == nil && t.Failed() {
			t.Logf("sshd:\n%s", text)
		}
	})

	p := listen(t, func(listener net.Listener) func() {
		ctx, cancel := context.WithCancel(context.Background())
		var running sync.WaitGroup
		running.Go(func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				cmd := exec.CommandContext(ctx, sshd, "-i", "-f", config, "-E", log)
				running.Go(func() { converse(ctx, t, conn, cmd) })
			}
		})
		return func() {
			listener.Close()
			cancel()
			running.Wait()
		}
	})
	known := writeFile(t, dir, "known_hosts", knownhosts.Line([]string{p.address}, hostPublic)+"\n")
	query := url.Values{"key": {clientKey}, "known_hosts": {known}}
	address := url.URL{Scheme: "sftp", User: url.User(me.Username), Host: p.address, Path: root, RawQuery: query.Encode()}
	return Server{URL: address.String(), Dir: root, port: p}
}

// converse runs one sshd for one connection, as inetd would, but through pipes: sshd
// and its children exit when those close, so none can outlive this process.
func converse(ctx context.Context, t testing.TB, conn net.Conn, cmd *exec.Cmd) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	cmd.Stdout, cmd.WaitDelay = conn, rig.Patience
	in, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		if ctx.Err() == nil {
			t.Errorf("sshd: %v", err)
		}
		return
	}
	go func() {
		_, _ = io.Copy(in, conn)
		in.Close()
	}()
	_ = cmd.Wait()
}

func newKey(t testing.TB) crypto.Signer {
	_, key, err := ed25519.GenerateKey(nil)
	rig.Must(t, err)
	return key
}

func writeKey(t testing.TB, dir, name string, key crypto.Signer) (string, ssh.PublicKey) {
	block, err := ssh.MarshalPrivateKey(key, "")
	rig.Must(t, err)
	public, err := ssh.NewPublicKey(key.Public())
	rig.Must(t, err)
	return writeFile(t, dir, name, string(pem.EncodeToMemory(block))), public
}
