package wire

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// ReplyBacklog bounds the bytes that wait for a client that does not read.
	ReplyBacklog = 64 << 20
	// RequestBacklog has room for a whole window, which a new active is sent at once.
	RequestBacklog = Window * MaxFrame
	// keptBuffer is the largest buffer that a Writer holds on to between writes.
	keptBuffer = 1 << 20
	// maxDirect bytes fit the smallest buffer that a socket can have.
	maxDirect = 1 << 10
)

// ErrBacklog ends a stream whose other end has stopped reading.
var ErrBacklog = errors.New("the other end has stopped reading")

// Writer queues frames for a stream, so that no sender ever waits for the
// network, and frames that pile up leave in one write.
type Writer struct {
	out     io.Writer
	wake    chan struct{}
	backlog int

	mu       sync.Mutex
	queued   []byte
	overflow bool

	// writing is held from taking frames off the queue until they are written.
	writing sync.Mutex
	// socket is nil if the stream is not one.
	socket syscall.RawConn
}

// NewWriter wraps a stream. Nothing is written until Run is called, and at most backlog bytes wait.
func NewWriter(out io.Writer, backlog int) *Writer {
	w := &Writer{out: out, backlog: backlog, wake: make(chan struct{}, 1)}
	if layered, ok := out.(interface{ NetConn() net.Conn }); ok {
		out = layered.NetConn()
	}
	if conn, ok := out.(syscall.Conn); ok {
		w.socket, _ = conn.SyscallConn()
	}
	return w
}

// SendAlone is SendFrames for a sender that has nothing else to do. If the write
// cannot block, it makes it itself, and saves the waking of another thread.
func (w *Writer) SendAlone(frames []byte) {
	if len(frames) <= maxDirect && w.writing.TryLock() {
		defer w.writing.Unlock()
		if w.drained() {
			_, _ = w.out.Write(frames) // The stream's reader meets the same failure.
			return
		}
	}
	w.SendFrames(frames)
}

// drained reports whether nothing waits, here or in the kernel.
func (w *Writer) drained() bool {
	w.mu.Lock()
	idle := len(w.queued) == 0 && !w.overflow
	w.mu.Unlock()
	return idle && w.socket != nil && w.socket.Control(func(fd uintptr) {
		unsent, err := unix.IoctlGetInt(int(fd), unix.SIOCOUTQ)
		idle = err == nil && unsent == 0
	}) == nil && idle
}

// Send queues one message.
func (w *Writer) Send(m Message) {
	w.mu.Lock()
	if !w.overflow {
		w.queued = AppendFrame(w.queued, m)
	}
	w.unlock()
}

// SendFrames queues a copy of frames that are already encoded.
func (w *Writer) SendFrames(frames []byte) {
	w.mu.Lock()
	if !w.overflow {
		w.queued = append(w.queued, frames...)
	}
	w.unlock()
}

func (w *Writer) unlock() {
	if len(w.queued) > w.backlog {
		w.queued, w.overflow = nil, true
	}
	w.mu.Unlock()
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// Run writes until the stream fails, the backlog overflows, or ctx ends. In the
// last case it first writes what is queued.
func (w *Writer) Run(ctx context.Context) error {
	var frames []byte
	for last := false; !last; {
		select {
		case <-w.wake:
		case <-ctx.Done():
			last = true
		}
		// Senders that are ready to run get a turn: a write costs far more than a frame.
		runtime.Gosched()
		var err error
		if frames, err = w.flush(frames); err != nil {
			return err
		}
	}
	return nil
}

// flush swaps a spare buffer for the queue, and returns the next spare.
func (w *Writer) flush(spare []byte) (frames []byte, err error) {
	w.writing.Lock()
	defer w.writing.Unlock()
	w.mu.Lock()
	frames, w.queued = w.queued, spare[:0]
	overflow := w.overflow
	w.mu.Unlock()
	if overflow {
		return nil, fmt.Errorf("%w: more than %d MiB are waiting for it", ErrBacklog, w.backlog>>20)
	}
	if len(frames) > 0 {
		_, err = w.out.Write(frames)
	}
	if cap(frames) > keptBuffer {
		frames = nil
	}
	return frames, err
}
