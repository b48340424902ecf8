package store

import (
	"context"
	"io"
	"sync"
)

// loan is the data of a Put. Attempts may outlive the call, so they see the data
// only under a lock that is never held across I/O, and only until it is recalled.
type loan struct {
	mu       sync.RWMutex
	data     []byte
	recalled bool
}

func (l *loan) recall() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.data, l.recalled = nil, true
}

func (l *loan) copyTo(p []byte, offset int) error {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.recalled {
		return context.Canceled
	}
	copy(p, l.data[offset:])
	return nil
}

// payload reads a loan for one attempt, at the pace of its limiter.
type payload struct {
	loan         *loan
	attempt      *attempt
	size, offset int
}

func (p *payload) Read(buf []byte) (int, error) {
	if p.offset == p.size {
		return 0, io.EOF
	}
	n := min(len(buf), p.size-p.offset, p.attempt.limiter.stride())
	if err := p.attempt.pace(n); err != nil {
		return 0, err
	}
	if err := p.loan.copyTo(buf[:n], p.offset); err != nil {
		return 0, err
	}
	p.offset += n
	return n, nil
}

// digest writes the whole data to a hash, free of charge.
func (p *payload) digest(hash io.Writer) error {
	buf := make([]byte, min(p.size, 64<<10))
	for offset := 0; offset < p.size; offset += len(buf) {
		buf = buf[:min(len(buf), p.size-offset)]
		if err := p.loan.copyTo(buf, offset); err != nil {
			return err
		}
		if _, err := hash.Write(buf); err != nil {
			return err
		}
	}
	return p.attempt.step()
}

// receive reads exactly size bytes at the pace of the limiter. Each stride is paid
// for while it travels, or a link's latency would come on top of every wait.
func receive(a *attempt, r io.Reader, size int64) ([]byte, error) {
	if size > MaxObject {
		return nil, errTooLarge
	}
	data := make([]byte, size)
	for rest := data; len(rest) > 0; {
		n := min(len(rest), a.limiter.stride())
		paid := make(chan error, 1)
		go func() { paid <- a.pace(n) }()
		if _, err := io.ReadFull(r, rest[:n]); err != nil {
			return nil, err
		}
		if err := <-paid; err != nil {
			return nil, err
		}
		rest = rest[n:]
	}
	return data, nil
}
