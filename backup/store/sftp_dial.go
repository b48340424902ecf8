package store

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync/atomic"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"
)

// sftpWindow is the number of requests of 32 KiB in flight for one file.
const sftpWindow = 64

// sftpVolume shares one connection among all attempts, and dials when it has none.
type sftpVolume struct {
	address Address
	// dialing is a lock for which a wait can be given up.
	dialing chan struct{}
	current atomic.Pointer[session]
}

func newSFTPVolume(address Address) *sftpVolume {
	return &sftpVolume{address: address, dialing: make(chan struct{}, 1)}
}

func (v *sftpVolume) attach(a *attempt) (fileSystem, error) {
	select {
	case v.dialing <- struct{}{}:
		defer func() { <-v.dialing }()
	case <-a.Done():
		return nil, a.Err()
	}
	s := v.current.Load()
	if s == nil || s.lost.Load() {
		var err error
		if s, err = dialSFTP(a, v.address); err != nil {
			return nil, err
		}
		v.current.Store(s)
		// The caller may have left, and closed the Store, before s was there to drop.
		if err := a.step(); err != nil {
			s.drop()
			return nil, err
		}
	}
	a.queue.Store(&s.heard)
	context.AfterFunc(a.stalled, s.drop)
	return s, nil
}

func (v *sftpVolume) close() {
	if s := v.current.Swap(nil); s != nil {
		s.drop()
	}
}

func dialSFTP(ctx context.Context, address Address) (*session, error) {
	signers, err := loadSigners(address.key)
	if err != nil {
		return nil, err
	}
	hosts, err := loadHostKeys(address.knownHosts)
	if err != nil {
		return nil, err
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address.host)
	if err != nil {
		return nil, unreachable("%v: check the host and port, and that the server runs", err)
	}
	s := &session{conn: conn}
	defer context.AfterFunc(ctx, s.drop)()
	err = s.start(address.host, &ssh.ClientConfig{
		User:              address.user,
		Auth:              []ssh.AuthMethod{ssh.PublicKeys(signers...)},
		HostKeyCallback:   hosts.check,
		HostKeyAlgorithms: hosts.algorithms(address.host),
	})
	if err != nil {
		s.drop()
		return nil, explainHandshake(err, address.user)
	}
	return s, nil
}

func explainHandshake(err error, user string) error {
	if verdict, ok := errors.AsType[final](err); ok {
		return verdict
	}
	// Package ssh has no type for these.
	switch text := err.Error(); {
	case strings.Contains(text, "unable to authenticate"), strings.Contains(text, "authentication failures"):
		return unusable("the server refused the login of %s: add the public key to that user's authorized_keys, or name another with key=PATH", user)
	case strings.Contains(text, "subsystem request failed"):
		return unusable("the server offers no SFTP: add \"Subsystem sftp internal-sftp\" to its sshd_config")
	}
	return unreachable("%v: check that this is an SSH server, and read its log", err)
}

// session is one connection. Once lost it stays so.
type session struct {
	conn   net.Conn
	client *sftp.Client
	heard  pulse
	lost   atomic.Bool
}

func (s *session) start(host string, config *ssh.ClientConfig) error {
	conn, channels, requests, err := ssh.NewClientConn(s.conn, host, config)
	if err != nil {
		return err
	}
	channel, err := ssh.NewClient(conn, channels, requests).NewSession()
	if err != nil {
		return err
	}
	in, inErr := channel.StdinPipe()
	out, outErr := channel.StdoutPipe()
	if err := errors.Join(inErr, outErr, channel.RequestSubsystem("sftp")); err != nil {
		return err
	}
	s.client, err = sftp.NewClientPipe(answers{out, s}, in, sftp.MaxConcurrentRequestsPerFile(sftpWindow))
	return err
}

// drop closes the socket, which unlike a farewell cannot block, and so fails every
// request that waits.
func (s *session) drop() {
	s.lost.Store(true)
	s.conn.Close()
}

// answers watches the SFTP channel and not the socket, where keep-alives go on while
// the server's disk hangs.
type answers struct {
	from    io.Reader
	session *session
}

func (a answers) Read(p []byte) (int, error) {
	n, err := a.from.Read(p)
	a.session.heard.beat()
	if err != nil {
		a.session.drop()
	}
	return n, err
}
