package e2e

import (
	"bufio"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"hamds/client"
	"hamds/internal/pki"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/internal/wire"
)

// ask makes one request of the active's admin interface.
func (p *pair) ask(config *tls.Config, method, path, body string) (int, string, error) {
	conn := tls.Client(dial(p.t, "tcp", p.active), config)
	// The node's alert, which is read next, says more than a failure to write.
	_, _ = fmt.Fprintf(conn, "%s %s HTTP/1.1\r\nHost: node\r\nContent-Length: %d\r\n\r\n%s", method, path, len(body), body)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return 0, "", err
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	return resp.StatusCode, string(text), err
}

func TestWrongCertificates(t *testing.T) {
	t.Parallel()
	p, other := startPair(t, testbed.Options{}), testbed.New(t, testbed.Options{})
	as := func(c *testbed.Cluster, role pki.Role) *tls.Config {
		return identity(t, c, role).ClientConfig("", wire.AdminProtocol)
	}
	if code, text, err := p.ask(as(p.Cluster, pki.RoleOperator), http.MethodGet, "/v1/status", ""); code != http.StatusOK {
		t.Fatalf("an operator gets %d %s (%v)", code, text, err)
	}

	for _, action := range []string{"targets/mdt0/switchover", "targets/mdt0/takeover", "targets/mdt0/pause", "targets/mdt0/resume", "faults"} {
		code, text, err := p.ask(as(p.Cluster, pki.RoleClient), http.MethodPost, "/v1/"+action, "{}")
		if code != http.StatusForbidden || !strings.Contains(text, "operator") {
			t.Errorf("a client that asks for %s gets %d %s (%v)", action, code, text, err)
		}
	}

	for cause, certificates := range map[string][]tls.Certificate{
		"certificate required":          {{}},
		"unknown certificate authority": as(other, pki.RoleOperator).Certificates,
	} {
		config := as(p.Cluster, pki.RoleOperator)
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &certificates[0], nil }
		_, _, err := p.ask(config, http.MethodPost, "/v1/targets/mdt0/switchover", "{}")
		wantText(t, "the refusal", fmt.Sprint(err), cause)
	}

	cfg := p.ClientConfig(nil, only)
	cfg.Credentials = other.Config.Credentials
	stranger, err := client.New(cfg)
	rig.Must(t, err)
	defer stranger.Close()
	_, err = stranger.Getattr(p.Context(), client.Root)
	wantText(t, "a foreign client's error", fmt.Sprint(err), "every node refuses", "credentials")
	p.recovers()
}

var droppedSample = regexp.MustCompile(`hamds_heartbeats_rejected_total\{cause="(?:malformed|unauthenticated)".*\} (\d+)`)

func droppedPackets(t *testing.T, n *testbed.Node) (sum int) {
	for _, sample := range droppedSample.FindAllStringSubmatch(wantCode(t, n, "/metrics", http.StatusOK), -1) {
		count, err := strconv.Atoi(sample[1])
		rig.Must(t, err)
		sum += count
	}
	return sum
}

func TestGarbageOnThePorts(t *testing.T) {
	t.Parallel()
	p := startPair(t, testbed.Options{})
	random := rand.NewChaCha8([32]byte{})
	garbage := func(size int) []byte {
		data := make([]byte, size)
		_, _ = random.Read(data) // It cannot fail.
		return data
	}
	for _, n := range p.Nodes {
		udp := dial(t, "udp", n)
		for _, size := range []int{0, 1, 7, 64, 200, 1400, 9000, 65000} {
			before := droppedPackets(t, n)
			_, err := udp.Write(garbage(size))
			rig.Must(t, err)
			p.Eventually(fmt.Sprint("a packet of ", size, " bytes is counted"), func() bool { return droppedPackets(t, n) > before })
		}

		for _, data := range [][]byte{garbage(64), garbage(100_000), []byte("GET / HTTP/1.1\r\n\r\n")} {
			tcp := dial(t, "tcp", n)
			_, _ = tcp.Write(data) // The node may hang up before it has all been sent.
			if _, err := io.Copy(io.Discard, tcp); errors.Is(err, os.ErrDeadlineExceeded) {
				t.Errorf("%s keeps a connection that sent %.20q", n.Name, data)
			}
			p.Eventually("the refusal is logged", func() bool {
				return strings.Contains(n.Stderr(), "from="+tcp.LocalAddr().String()+` cause="tls: `)
			})
		}
		// A connection that says nothing must hold up no other.
		dial(t, "tcp", n)
	}
	create(t, p.Cluster, p.Client(only), "afterwards")
	p.recovers()
}

func TestMalformedAndOversizedRequests(t *testing.T) {
	t.Parallel()
	p := startPair(t, testbed.Options{})

	for cause, frame := range map[string][]byte{
		fmt.Sprint("over the limit of ", wire.MaxFrame): binary.BigEndian.AppendUint32(nil, wire.MaxFrame+1),
		"malformed frame": {0, 0, 0, 3, 0xff, 0xff, 0xff},
	} {
		r := openRaw(t, p.Cluster, p.active)
		r.write(frame)
		wantText(t, "the refusal", r.receive().Notice.GetRefusal(), cause)
		if _, err := r.in.Read(&wire.Reply{}); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("after the refusal, the connection gives %v", err)
		}
	}
	_, notice := dialRaw(t, p.Cluster, p.active, "mdt9")
	wantText(t, "the refusal", notice.GetRefusal(), "mdt9")

	r := openRaw(t, p.Cluster, p.active)
	creation := func(name string) *wire.Request {
		return &wire.Request{Op: wire.Op_OP_CREATE, Ino: wire.RootIno, Name: []byte(name), Mode: syscall.S_IFREG}
	}
	for _, bad := range []struct {
		req  *wire.Request
		want syscall.Errno
	}{
		{creation(strings.Repeat("n", wire.MaxName+1)), syscall.ENAMETOOLONG},
		{creation("a/b"), syscall.EINVAL},
		{&wire.Request{Op: wire.Op_OP_SETXATTR, Ino: wire.RootIno, Name: []byte("user.a"), Value: make([]byte, wire.MaxXattr+1)}, syscall.E2BIG},
		{&wire.Request{Op: 999}, syscall.ENOSYS},
		{creation(strings.Repeat("n", wire.MaxName)), 0},
	} {
		if got := syscall.Errno(r.do(bad.req).Errno); got != bad.want {
			t.Errorf("%v of %.20q gives %v, want %v", bad.req.Op, bad.req.Name, got, bad.want)
		}
	}
	r.seq += wire.Window
	if reply := r.do(creation("past-the-window")); reply.Errno == 0 {
		t.Errorf("a request past the window gives %v", reply)
	}

	operator := identity(t, p.Cluster, pki.RoleOperator).ClientConfig("", wire.AdminProtocol)
	if code, text, err := p.ask(operator, http.MethodPost, "/v1/targets/mdt0/switchover", "{not json"); code != http.StatusBadRequest {
		t.Errorf("a malformed switchover gets %d %s (%v)", code, text, err)
	}
	p.recovers()
}

func TestWrongConfigStopsTheDaemon(t *testing.T) {
	t.Parallel()
	c := testbed.New(t, testbed.Options{})
	n := c.Nodes[0]
	n.WriteConfig(strings.Replace(c.ConfigText(), "credentials:", "credential:", 1))
	n.Launch()
	if code := n.Wait(); code != 1 {
		t.Errorf("mdsd exited with %d", code)
	}
	wantText(t, "the error", n.Stderr(), "mdsd.yaml:2", `"credential"`, `"credentials"`)
}
