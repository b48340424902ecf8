package node

import (
	"context"
	"crypto/tls"
	"runtime"
	"slices"

	"hamds/internal/wire"
)

// A turnstile lets clients begin their handshakes one at a time. All of them connect at
// once to a node that has just started, and the scheduler has no priorities: beats
// would wait behind the whole crowd's cryptography.
type turnstile chan struct{}

func newTurnstile() turnstile { return make(turnstile, 1) }

// pass returns once all that was ready to run has had its turn. It holds the others up
// for no longer than that, so a client that then falls silent delays nobody.
func (t turnstile) pass(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		runtime.Gosched()
		<-t
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// admit is a GetConfigForClient that changes no config. Peers and operators go straight in.
func (t turnstile) admit(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	if !slices.Contains(hello.SupportedProtos, wire.ClientProtocol) {
		return nil, nil
	}
	return nil, t.pass(hello.Context())
}
