package sim

import (
	"fmt"
	"math"
	"syscall"

	"hamds/internal/wire"
)

// A client has one call under way at a time. It sends it again and again to any node that
// lets requests in, deposed or frozen as that may be, which is worse than a real one does.
type client struct {
	*world
	number       int
	session, seq uint64
	call         *wire.Request
	// answered counts its calls that have ended.
	answered int
}

// A request is one copy of a call.
type request struct {
	*wire.Request
	from *client
}

func newClient(w *world, number int) *client {
	c := &client{world: w, number: number}
	w.after(0, c.begin)
	return c
}

func (c *client) begin() {
	call := &wire.Request{Ino: wire.RootIno, Session: c.session, Seq: c.seq, Ack: c.seq}
	switch roll := c.IntN(16); {
	case c.session == 0:
		call.Op = wire.Op_OP_OPEN_SESSION
	case roll < 4 && len(c.files) > 0:
		call.Op, call.Name = wire.Op_OP_LOOKUP, c.files[len(c.files)-1]
	case roll < 8:
		call.Op, call.Lock = wire.Op_OP_LOCK, &wire.Lock{Last: math.MaxUint64}
		if c.lockHolder == c {
			call.Op, c.lockHolder = wire.Op_OP_UNLOCK, nil
		}
	case roll == 8:
		// A record of several blocks can be torn in more ways.
		call.Op, call.Name, call.Value = wire.Op_OP_SETXATTR, []byte("user.bulk"), make([]byte, c.IntN(12<<10))
	default:
		call.Op, call.Name, call.Mode = wire.Op_OP_CREATE, fmt.Appendf(nil, "%d-%d", c.number, c.seq), syscall.S_IFREG
	}
	c.call = call
	c.send(call)
}

func (c *client) send(call *wire.Request) {
	if c.call != call {
		return
	}
	for _, h := range c.hosts {
		if d := h.daemon; d != nil && d.replica.open && !c.chance(8) {
			c.transmit(outside, h.index, func() { d.do(func() { d.replica.admit(request{call, c}) }) })
		}
	}
	c.after(c.unit/16+c.upTo(c.unit/4), func() { c.send(call) })
}

func (r *replica) admit(req request) {
	if r.open {
		if r.requests = append(r.requests, req); r.sleeping {
			r.rest.soon()
		}
	}
}

func (r request) answer(from *host, encoded []byte) {
	reply := &wire.Reply{}
	if err := reply.UnmarshalVT(encoded); err != nil {
		panic(err)
	}
	from.transmit(from.index, outside, func() { r.from.receive(r.Request, reply) })
}

func (c *client) receive(call *wire.Request, reply *wire.Reply) {
	if c.call != call {
		return
	}
	c.checkReply(c, call, reply)
	if call.Op == wire.Op_OP_OPEN_SESSION {
		c.session = reply.Number
	}
	c.call, c.seq, c.answered = nil, c.seq+1, c.answered+1
	c.tally.Acknowledged++
	if !c.quiet {
		c.after(c.upTo(c.unit>>c.IntN(6)), c.begin)
	}
}
