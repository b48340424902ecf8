package state

import (
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"

	"hamds/internal/wire"
)

func filled(tb testing.TB, files int) *State {
	s := New()
	batch := &wire.Batch{Version: BatchVersion, Requests: []*wire.Request{{Op: wire.Op_OP_OPEN_SESSION}}}
	for n := range uint64(files) + 1 {
		if err := s.Apply(n+1, batch, nil); err != nil {
			tb.Fatal(err)
		}
		batch.Requests[0] = &wire.Request{Op: wire.Op_OP_CREATE, Session: 1, Seq: n, Ack: n, Ino: wire.RootIno, Name: fmt.Appendf(nil, "%016x", n), Mode: syscall.S_IFREG}
	}
	return s
}

func lookups(random *rand.Rand, among int) (requests []*wire.Request) {
	for range WarmAtOnce {
		requests = append(requests, &wire.Request{Op: wire.Op_OP_LOOKUP, Ino: wire.RootIno, Name: fmt.Appendf(nil, "%016x", random.IntN(among))})
	}
	return requests
}

func TestWarmReachesEachFileAndChangesNothing(t *testing.T) {
	const files = 5000
	s, random := filled(t, files), rand.New(rand.NewPCG(1, 2))
	before := s.Digest()
	for range 50 {
		requests := lookups(random, 2*files)
		requests[0].Name, requests[1].Name, requests[2].Ino = nil, make([]byte, wire.MaxName), 1<<63
		s.Warm(requests)
		for i, req := range requests {
			if want := s.names.get(s.key.key(uint32(req.Ino), req.Name)); s.searches[i].child != want {
				t.Fatalf("%s leads to slot %d, and not %d", req.Name, s.searches[i].child, want)
			}
		}
	}
	if s.Digest() != before {
		t.Fatal("the state has changed")
	}
}

func TestWarmChangesNoAnswer(t *testing.T) {
	const files = 500
	warm, cold, random := filled(t, files), filled(t, files), rand.New(rand.NewPCG(1, 2))
	for round := range uint64(200) {
		requests := lookups(random, 2*files)
		warm.Warm(requests)
		if random.IntN(2) == 0 {
			seq := files + round
			change := &wire.Request{Op: wire.Op_OP_UNLINK, Session: 1, Seq: seq, Ack: seq, Ino: wire.RootIno, Name: requests[1].Name}
			for _, s := range []*State{warm, cold} {
				if err := s.Apply(s.Index()+1, &wire.Batch{Version: BatchVersion, Requests: []*wire.Request{change}}, nil); err != nil {
					t.Fatal(err)
				}
			}
		}
		for _, req := range requests[random.IntN(2):] {
			if got, want := warm.Query(nil, req), cold.Query(nil, req); string(got) != string(want) {
				t.Fatalf("round %d: %s gives %x, and not %x", round, req.Name, got, want)
			}
		}
	}
}

func BenchmarkLookup(b *testing.B) {
	const files = 4_000_000
	s, random := filled(b, files), rand.New(rand.NewPCG(1, 2))
	for _, warm := range []bool{false, true} {
		b.Run(fmt.Sprint("warm=", warm), func(b *testing.B) {
			var reply []byte
			requests := lookups(random, files)
			for i := 0; b.Loop(); i = (i + 1) % WarmAtOnce {
				if i == 0 {
					for _, req := range requests {
						req.Name = fmt.Appendf(req.Name[:0], "%016x", random.IntN(files))
					}
					if warm {
						s.Warm(requests)
					}
				}
				reply = s.Query(reply[:0], requests[i])
			}
		})
	}
}
