package state

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"hamds/internal/wire"
)

const modelBytes = 6

type hold uint8

const (
	free hold = iota
	shared
	exclusive
)

// A claim is what one owner holds, or wants, of each byte.
type claim struct {
	session, ticket uint64
	bytes           [modelBytes]hold
}

func (c claim) clashes(o claim) bool {
	for i, h := range c.bytes {
		if c.session != o.session && h != free && o.bytes[i] != free && max(h, o.bytes[i]) == exclusive {
			return true
		}
	}
	return false
}

// lockModel is the reference for one file, on which each session is one owner.
type lockModel struct {
	held  map[uint64]claim
	queue []claim
}

func (m *lockModel) blocked(c claim) bool {
	for _, other := range m.held {
		if c.clashes(other) {
			return true
		}
	}
	return false
}

func (m *lockModel) grantable(c claim, ahead []claim) bool {
	holder := m.held[c.session].bytes != [modelBytes]hold{}
	return !m.blocked(c) && (holder || !slices.ContainsFunc(ahead, c.clashes))
}

func (m *lockModel) set(c claim, unlock bool) {
	own := m.held[c.session]
	own.session = c.session
	for i, h := range c.bytes {
		if h != free {
			own.bytes[i] = h * hold(1-bit(unlock))
		}
	}
	m.held[c.session] = own
}

// settle returns the waits that it has granted, in order.
func (m *lockModel) settle() (granted []claim) {
	for i := 0; i < len(m.queue); i++ {
		if c := m.queue[i]; m.grantable(c, m.queue[:i]) {
			m.set(c, false)
			m.queue, granted, i = slices.Delete(m.queue, i, i+1), append(granted, c), -1
		}
	}
	return granted
}

func TestLocksAgreeWithModel(t *testing.T) {
	for seed := range uint64(40) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r, h, m := rand.New(rand.NewPCG(seed, 1)), newHarness(t), &lockModel{held: map[uint64]claim{}}
			sessions := []uint64{h.newSession(), h.newSession(), h.newSession(), h.newSession()}
			lastToken, waits := uint64(0), 0
			rising := func(token uint64) {
				if token <= lastToken {
					t.Fatalf("token %d follows %d", token, lastToken)
				}
				lastToken = token
			}
			for step := range 1500 {
				who, first := r.IntN(len(sessions)), r.Uint64N(modelBytes)
				c := claim{session: sessions[who]}
				l := &wire.Lock{First: first, Last: first + r.Uint64N(modelBytes-first), Shared: r.IntN(2) == 0}
				for i := l.First; i <= l.Last; i++ {
					c.bytes[i] = exclusive - hold(bit(l.Shared))
				}
				req := &wire.Request{Op: wire.Op_OP_TEST_LOCK, Session: c.session, Ino: wire.RootIno, Lock: l}
				if got := h.ok(req).Lock != nil; got != m.blocked(c) {
					t.Fatalf("step %d: a test for %v finds a conflict: %v; held: %v", step, l, got, m.held)
				}
				own := func(w claim) bool { return w.session == c.session }
				switch choice := r.IntN(20); {
				case choice == 0:
					h.batch(&wire.Batch{ExpiredSessions: []uint64{c.session}})
					delete(m.held, c.session)
					m.queue, sessions[who] = slices.DeleteFunc(m.queue, own), h.newSession()
				case choice < 4 && slices.ContainsFunc(m.queue, own):
					at := slices.IndexFunc(m.queue, own)
					if token := h.ok(&wire.Request{Op: wire.Op_OP_END_WAIT, Session: c.session, Ticket: m.queue[at].ticket}).Number; token != 0 {
						t.Fatalf("step %d: a withdrawn wait has token %d", step, token)
					}
					m.queue = slices.Delete(m.queue, at, at+1)
				case choice < 11:
					req.Op = wire.Op_OP_UNLOCK
					h.ok(req)
					m.set(c, true)
				case m.grantable(c, m.queue):
					req.Op = wire.Op_OP_LOCK
					rising(h.ok(req).Number)
					m.set(c, false)
				case choice < 15:
					req.Op = wire.Op_OP_LOCK
					h.want(syscall.EAGAIN, req)
				default:
					req.Op, req.Flags = wire.Op_OP_LOCK, uint32(wire.Flag_FLAG_WAIT)
					if reply := h.do(req); reply.Errno != uint32(syscall.EDEADLK) {
						c.ticket, waits = reply.Ticket, waits+1
						m.queue = append(m.queue, c)
					}
				}
				if step%50 == 0 {
					h.reload()
				}
				for _, w := range m.settle() {
					rising(h.ok(&wire.Request{Op: wire.Op_OP_END_WAIT, Session: w.session, Ticket: w.ticket}).Number)
				}
				for _, w := range m.queue {
					if !h.Waiting(w.session, w.ticket) {
						t.Fatalf("step %d: ticket %d should still wait", step, w.ticket)
					}
				}
			}
			h.batch(&wire.Batch{ExpiredSessions: sessions})
			if waits < 50 || h.Counts().Locks != 0 || len(h.locks) != 0 {
				t.Fatalf("after %d waits and the end of all sessions, %d locks on %d files remain", waits, h.Counts().Locks, len(h.locks))
			}
		})
	}
}

func TestWriterIsNotStarvedByReaders(t *testing.T) {
	h := newHarness(t)
	reader, writer, late := h.newSession(), h.newSession(), h.newSession()
	h.ok(lockAll(reader, wire.RootIno, true))
	first, second := h.ok(lockAll(writer, wire.RootIno, false)).Ticket, h.ok(lockAll(late, wire.RootIno, true)).Ticket
	h.ok(&wire.Request{Op: wire.Op_OP_CLOSE_SESSION, Session: reader})
	if !slices.Equal(h.Settled(), []uint64{first}) || !h.Waiting(late, second) {
		t.Fatalf("tickets %v were settled, want only %d", h.Settled(), first)
	}
}

func TestDeadlockIsRefused(t *testing.T) {
	h := newHarness(t)
	var sessions, files []uint64
	for i := range 3 {
		sessions, files = append(sessions, h.newSession()), append(files, h.ok(mkfile(wire.RootIno, fmt.Sprint(i))).Attr.Ino)
		h.ok(lockAll(sessions[i], files[i], false))
	}
	h.ok(lockAll(sessions[0], files[1], false))
	h.ok(lockAll(sessions[1], files[2], false))
	h.want(syscall.EDEADLK, lockAll(sessions[2], files[0], false))
}

func TestLockKeepsItsFileAndItsSpace(t *testing.T) {
	h := newHarness(t)
	ino, other := h.ok(mkfile(wire.RootIno, "f")).Attr.Ino, h.newSession()
	h.ok(lockAll(h.session, ino, false))
	elsewhere := lockAll(other, ino, false)
	elsewhere.Lock.Space = 1
	if h.ok(elsewhere).Number == 0 {
		t.Fatal("a lock in another space had to wait")
	}
	h.ok(named(wire.Op_OP_UNLINK, wire.RootIno, "f"))
	h.batch(&wire.Batch{ExpiredSessions: []uint64{other}})
	h.ok(&wire.Request{Op: wire.Op_OP_GETATTR, Ino: ino})
	h.ok(&wire.Request{Op: wire.Op_OP_UNLOCK, Ino: ino, Lock: lockAll(0, 0, false).Lock})
	h.want(syscall.ESTALE, &wire.Request{Op: wire.Op_OP_GETATTR, Ino: ino})
}

// Half a full queue stays blocked, ahead of a half that one unlock frees.
func BenchmarkUnlockBehindALongQueue(b *testing.B) {
	const half = 2048
	for b.Loop() {
		b.StopTimer()
		h := newHarness(b)
		request := func(op wire.Op, owner, first, last uint64) {
			h.ok(&wire.Request{Op: op, Ino: root, Flags: uint32(wire.Flag_FLAG_WAIT), Lock: &wire.Lock{Owner: owner, First: first, Last: last}})
		}
		request(wire.Op_OP_LOCK, 0, 0, 2*half-1)
		for at := range uint64(2 * half) {
			request(wire.Op_OP_LOCK, at+1, at, at)
		}
		b.StartTimer()
		if request(wire.Op_OP_UNLOCK, 0, half, 2*half-1); len(h.Settled()) != half {
			b.Fatalf("%d waits have ended", len(h.Settled()))
		}
	}
}
