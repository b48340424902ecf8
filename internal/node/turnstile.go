package node

import (
	"context"
	"crypto/tls"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"

	"hamds/internal/wire"
)

// A turnstile lets clients begin their handshakes one at a time. All of them connect at
// once to a node that has just started, and the scheduler has no priorities: beats
// would wait behind the whole crowd's cryptography.
type turnstile struct {
	turn    chan struct{}
	waiting atomic.Int64
}

// maxWaiting leaves the rest of maxHandshakes to peers and operators.
const maxWaiting = maxHandshakes * 3 / 4

var errCrowd = fmt.Errorf("%d clients are already waiting for their TLS handshake", maxWaiting)

func newTurnstile() *turnstile { return &turnstile{turn: make(chan struct{}, 1)} }

// pass returns once all that was ready to run has had its turn. It holds the others up
// for no longer than that, so a client that then falls silent delays nobody.
func (t *turnstile) pass(ctx context.Context) error {
	defer t.waiting.Add(-1)
	if t.waiting.Add(1) > maxWaiting {
		return errCrowd
	}
	select {
	case t.turn <- struct{}{}:
		runtime.Gosched()
		<-t.turn
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// admit is a GetConfigForClient that changes no config. Peers and operators go straight in.
func (t *turnstile) admit(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	if !slices.Contains(hello.SupportedProtos, wire.ClientProtocol) {
		return nil, nil
	}
	err := t.pass(hello.Context())
	if err != nil {
		// The client would take a TLS alert for a refusal of its credentials.
		_ = hello.Conn.Close()
	}
	return nil, err
}
