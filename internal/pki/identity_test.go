package pki

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"hamds/internal/rig"
)

// end is what one side of a connection learned.
type end struct {
	peer     Peer
	protocol string
	err      error
}

func shake(conn *tls.Conn) (e end) {
	_ = conn.SetDeadline(time.Now().Add(rig.Patience))
	if e.err = conn.Handshake(); e.err == nil {
		e.peer, e.err = PeerOf(conn.ConnectionState())
		e.protocol = conn.ConnectionState().NegotiatedProtocol
	}
	return e
}

func connect(t *testing.T, serverConfig, clientConfig *tls.Config) (server, client end) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	defer listener.Close()
	dialled, err := net.DialTimeout("tcp", listener.Addr().String(), rig.Patience)
	rig.Must(t, err)
	defer dialled.Close()
	accepted, err := listener.Accept()
	rig.Must(t, err)
	defer accepted.Close()

	served := make(chan end, 1)
	go func() { served <- shake(tls.Server(accepted, serverConfig)) }()
	client = shake(tls.Client(dialled, clientConfig))
	return <-served, client
}

func TestEachRoleConnectsAndIsKnown(t *testing.T) {
	dir := newCluster(t)
	config := load(t, dir, RoleNode, "mds1").ServerConfig("peer", "admin")
	for peer, wantNode := range map[Peer]string{{RoleNode, "mds2"}: "mds1", {RoleOperator, "operator"}: "mds1", {RoleClient, "client"}: ""} {
		server, client := connect(t, config, load(t, dir, peer.Role, "mds2").ClientConfig(wantNode, "admin"))
		if server != (end{peer, "admin", nil}) || client != (end{Peer{RoleNode, "mds1"}, "admin", nil}) {
			t.Errorf("%v: the server saw %v, the client %v", peer, server, client)
		}
	}
}

// impostor claims the cluster id of dir, but another CA signed it.
func impostor(t *testing.T, dir string) tls.Certificate {
	t.Helper()
	cluster, err := LoadCluster(dir)
	rig.Must(t, err)
	w := &writer{dir: t.TempDir()}
	ca, err := newAuthority(w, cluster)
	rig.Must(t, err)
	rig.Must(t, issueAll(w, ca, []Peer{{RoleNode, "mds1"}}))
	certificate, err := tls.LoadX509KeyPair(w.dir+"/nodes/mds1.crt", w.dir+"/nodes/mds1.key")
	rig.Must(t, err)
	return certificate
}

func TestClientRefusesTheWrongServer(t *testing.T) {
	dir := newCluster(t)
	config := load(t, dir, RoleOperator, "").ClientConfig("mds1", "admin")
	for want, server := range map[string]*tls.Config{
		"is node mds2, not mds1":  load(t, dir, RoleNode, "mds2").ServerConfig("admin"),
		"has the client identity": load(t, dir, RoleClient, "").ServerConfig("admin"),
		"from another cluster":    load(t, newCluster(t), RoleNode, "mds1").ServerConfig("admin"),
		"did not sign":            {Certificates: []tls.Certificate{impostor(t, dir)}, NextProtos: []string{"admin"}},
		"does not speak admin":    load(t, dir, RoleNode, "mds1").ServerConfig(),
		"no application protocol": load(t, dir, RoleNode, "mds1").ServerConfig("peer"),
	} {
		_, client := connect(t, server, config)
		wantError(t, client.err, want)
	}
	_, client := connect(t, load(t, dir, RoleOperator, "").ServerConfig(), load(t, dir, RoleClient, "").ClientConfig("", ""))
	wantError(t, client.err, "has the operator identity")
}

func TestServerRefusesTheWrongClient(t *testing.T) {
	dir := newCluster(t)
	config := load(t, dir, RoleNode, "mds1").ServerConfig()
	presenting := func(certificate tls.Certificate) *tls.Config {
		c := load(t, dir, RoleClient, "").ClientConfig("", "")
		c.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &certificate, nil }
		return c
	}
	old := load(t, dir, RoleClient, "").ClientConfig("", "")
	old.MinVersion, old.MaxVersion = tls.VersionTLS12, tls.VersionTLS12
	for _, c := range []struct {
		client *tls.Config
		want   string
	}{
		{presenting(tls.Certificate{}), "didn't provide a certificate"},
		{presenting(load(t, newCluster(t), RoleOperator, "").own), "unknown authority"},
		{presenting(impostor(t, dir)), "unknown authority"},
		{old, "unsupported versions"},
	} {
		server, _ := connect(t, config, c.client)
		wantError(t, server.err, c.want)
	}
}

func TestPeerOfNeedsAFinishedHandshake(t *testing.T) {
	unproved := load(t, newCluster(t), RoleOperator, "").own.Leaf
	for _, state := range []tls.ConnectionState{{HandshakeComplete: true}, {PeerCertificates: []*x509.Certificate{unproved}}} {
		_, err := PeerOf(state)
		wantError(t, err, "has not proved who it is")
	}
}

func TestCertificatesHoldAtAnyTime(t *testing.T) {
	id := load(t, newCluster(t), RoleNode, "mds1")
	for _, now := range []time.Time{time.Unix(0, 0), time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)} {
		if _, err := id.own.Leaf.Verify(x509.VerifyOptions{Roots: id.ca.roots(), CurrentTime: now}); err != nil {
			t.Errorf("at %v: %v", now, err)
		}
	}
}

func TestOnlyValidDNSNamesAreCarried(t *testing.T) {
	dir := t.TempDir()
	for name, valid := range map[string]bool{"mds-1.Example.org": true, "1a": true, "1-2": true, "a_b": false, "a.": false, "a..b": false, "a-": false, "10.0.0.1": false} {
		_, err := Init(dir, "lab", []string{name})
		rig.Must(t, err)
		if got := load(t, dir, RoleNode, name).own.Leaf.DNSNames; slices.Contains(got, name) != valid {
			t.Errorf("node %s has DNS names %q", name, got)
		}
	}
}

func TestCurlAcceptsANode(t *testing.T) {
	curl := rig.NeedProgram(t, "curl", "curl")
	dir := newCluster(t)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		peer, _ := PeerOf(*r.TLS)
		_, _ = io.WriteString(w, string(peer.Role))
	}))
	server.TLS = load(t, dir, RoleNode, "mds1").ServerConfig("http/1.1")
	server.StartTLS()
	defer server.Close()
	_, port, err := net.SplitHostPort(server.Listener.Addr().String())
	rig.Must(t, err)

	out, err := exec.Command(curl, "--disable", "-sS", "--noproxy", "*", "--max-time", fmt.Sprint(rig.Patience.Seconds()),
		"--cacert", filepath.Join(dir, "ca.crt"), "--cert", filepath.Join(dir, "operator.crt"), "--key", filepath.Join(dir, "operator.key"),
		"--resolve", "mds1:"+port+":127.0.0.1", "https://mds1:"+port).CombinedOutput()
	if err != nil || string(out) != "operator" {
		t.Errorf("curl: %v: %s", err, out)
	}
}
