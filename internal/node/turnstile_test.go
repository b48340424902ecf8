package node

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
)

func TestACrowdAtTheTurnstileLetsOthersRun(t *testing.T) {
	const crowd, few = 1000, 10
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	gate, arrive := newTurnstile(), make(chan struct{})
	var passed atomic.Int64
	var all sync.WaitGroup
	for range crowd {
		all.Go(func() {
			<-arrive
			if err := gate.pass(t.Context()); err != nil {
				t.Error(err)
			}
			passed.Add(1)
		})
	}
	close(arrive)
	var longest int64
	for seen := int64(0); seen < crowd; runtime.Gosched() {
		now := passed.Load()
		longest, seen = max(longest, now-seen), now
	}
	all.Wait()
	if longest > few {
		t.Errorf("%d passed while another goroutine was waiting to run", longest)
	}
}

func TestACrowdAtTheTurnstileLeavesRoomForPeers(t *testing.T) {
	gate := newTurnstile()
	gate.turn <- struct{}{}
	results := make(chan error)
	for range maxHandshakes {
		go func() { results <- gate.pass(t.Context()) }()
	}
	for range maxHandshakes - maxWaiting {
		if err := <-results; !errors.Is(err, errCrowd) {
			t.Fatalf("one too many gets %v", err)
		}
	}
	<-gate.turn
	for range maxWaiting {
		if err := <-results; err != nil {
			t.Fatal(err)
		}
	}
}
