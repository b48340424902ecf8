package client

import (
	"context"
	"sync"

	"hamds/internal/wire"
)

// A call is a request that has not been answered. It stays with the router,
// which sends it to each new active in turn.
type call struct {
	req     *wire.Request
	session *session
	reply   *wire.Reply
	err     error
	// done gets one token, once reply and err are set.
	done chan struct{}
}

// With thousands of callers waiting, each collection has thousands of stacks to scan. So the
// commonest calls leave no garbage.
var (
	spareCalls   = sync.Pool{New: func() any { return &call{done: make(chan struct{}, 1)} }}
	spareReplies = sync.Pool{New: func() any { return new(wire.Reply) }}
)

// outcome is for whoever has taken the token, and ends all use of the call.
func (c *call) outcome() (*wire.Reply, error) {
	reply, err := c.reply, c.err
	*c = call{done: c.done}
	spareCalls.Put(c)
	return reply, err
}

func readReply(in *wire.Reader) (*wire.Reply, error) {
	reply := spareReplies.Get().(*wire.Reply)
	_, err := in.Read(reply)
	// A spare one comes with empty attributes, and no file has the number zero.
	if reply.Attr.GetIno() == 0 {
		reply.Attr = nil
	}
	return reply, err
}

// attr makes a request that is answered with attributes alone, and ends all use of it.
func (c *Client) attr(ctx context.Context, req *wire.Request) (Attr, error) {
	reply, err := c.do(ctx, req)
	attr, err := attrOf(reply, err)
	if err == nil {
		req.Recycle()
		*reply.Attr = wire.Attr{}
		*reply = wire.Reply{Attr: reply.Attr}
		spareReplies.Put(reply)
	}
	return attr, err
}
