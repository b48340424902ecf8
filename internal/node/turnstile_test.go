package node

import (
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
