package fault

import (
	"net"
	"sync/atomic"
)

// Conn is a connection that loses its bytes in silence while the node is cut off.
type Conn struct {
	*net.TCPConn
	injector        *Injector
	exposed, spoilt atomic.Bool
}

// Wrap returns a connection that no fault touches until Expose, so that an operator's can
// be told from the others first.
func (in *Injector) Wrap(c *net.TCPConn) *Conn { return &Conn{TCPConn: c, injector: in} }

// Expose lets faults touch it.
func (c *Conn) Expose() { c.exposed.Store(true) }

// loses reports whether bytes are lost now. A stream with a hole is of no more use, so
// the end of the fault closes it.
func (c *Conn) loses() bool {
	in := c.injector
	if !c.spoilt.Load() && in.cut.Load() && c.exposed.Load() {
		in.mu.Lock()
		defer in.mu.Unlock()
		if in.cut.Load() {
			in.spoilt[c] = struct{}{}
			c.spoilt.Store(true)
		}
	}
	return c.spoilt.Load()
}

func (c *Conn) Read(p []byte) (int, error) {
	for {
		if n, err := c.TCPConn.Read(p); err != nil || !c.loses() {
			return n, err
		}
	}
}

func (c *Conn) Write(p []byte) (int, error) {
	if c.loses() {
		return len(p), nil
	}
	return c.TCPConn.Write(p)
}
