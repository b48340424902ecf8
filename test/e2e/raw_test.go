package e2e

import (
	"crypto/tls"
	"net"
	"testing"
	"time"

	"hamds/internal/pki"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/internal/wire"
)

func identity(t *testing.T, c *testbed.Cluster, role pki.Role) *pki.Identity {
	t.Helper()
	id, err := pki.Load(c.Config.Credentials, role, "")
	rig.Must(t, err)
	return id
}

func dial(t *testing.T, network string, n *testbed.Node) net.Conn {
	t.Helper()
	conn, err := n.Host.Dial(t.Context(), network, n.Address)
	rig.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	rig.Must(t, conn.SetDeadline(time.Now().Add(rig.Patience)))
	return conn
}

// raw speaks the protocol to one node, with none of the client's care: it
// neither screens, retries, renews nor follows the active.
type raw struct {
	t    *testing.T
	conn net.Conn
	in   *wire.Reader

	lastID, session, seq uint64
}

// dialRaw returns the connection, and the notice with which the node greets it.
func dialRaw(t *testing.T, c *testbed.Cluster, n *testbed.Node, target string) (*raw, *wire.Notice) {
	t.Helper()
	conn := tls.Client(dial(t, "tcp", n), identity(t, c, pki.RoleClient).ClientConfig(n.Name, wire.ClientProtocol))
	r := &raw{t: t, conn: conn, in: wire.NewReader(conn)}
	r.write(wire.AppendFrame(nil, &wire.Hello{Target: target}))
	return r, r.receive().Notice
}

// openRaw returns a connection to the active, with a session.
func openRaw(t *testing.T, c *testbed.Cluster, active *testbed.Node) *raw {
	t.Helper()
	r, notice := dialRaw(t, c, active, c.Target(only).Name)
	if notice.GetEpoch() == 0 {
		t.Fatalf("%s does not serve: %v", active.Name, notice)
	}
	r.session = r.do(&wire.Request{Op: wire.Op_OP_OPEN_SESSION}).Number
	return r
}

func (r *raw) write(data []byte) {
	r.t.Helper()
	_, err := r.conn.Write(data)
	rig.Must(r.t, err)
}

func (r *raw) send(req *wire.Request) uint64 {
	r.t.Helper()
	r.lastID++
	req.Id, req.Session = r.lastID, r.session
	if req.Op.Sequenced() {
		req.Seq = r.seq
		r.seq++
	}
	r.write(wire.AppendFrame(nil, req))
	return req.Id
}

func (r *raw) receive() *wire.Reply {
	r.t.Helper()
	reply := &wire.Reply{}
	_, err := r.in.Read(reply)
	rig.Must(r.t, err)
	return reply
}

func (r *raw) do(req *wire.Request) *wire.Reply {
	r.t.Helper()
	id, reply := r.send(req), r.receive()
	for reply.Notice != nil && reply.Notice.Refusal == "" {
		reply = r.receive()
	}
	if reply.Id != id {
		r.t.Fatalf("the answer to %v is %v", req.Op, reply)
	}
	return reply
}
