package mds

import (
	"context"
	"errors"
	"net"
	"slices"
	"syscall"
	"testing"
	"time"

	testrig "hamds/internal/rig"
	"hamds/internal/wire"
	"hamds/journal"
	"hamds/state"
)

// fakeJournal accepts everything, until it is given an error.
type fakeJournal struct {
	index                 uint64
	appendErr, confirmErr error
}

func (j *fakeJournal) Confirm(context.Context) error { return j.confirmErr }

func (j *fakeJournal) Append(_ context.Context, data []byte) (uint64, error) {
	if len(data) > journal.MaxRecord {
		return 0, journal.ErrTooLarge
	}
	if j.appendErr != nil {
		return 0, j.appendErr
	}
	j.index++
	return j.index, nil
}

type rig struct {
	*testing.T
	*Service
	journal *fakeJournal
	client  net.Conn
	in      *wire.Reader
	session uint64
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, journal: &fakeJournal{}}
	gate := NewGate(10 * time.Second)
	gate.Announce(1, 1)
	r.Service = NewService(Options{Gate: gate, State: state.New(), Journal: r.journal, Wall: time.Now, Counters: &Counters{}})
	r.connect()
	r.session = r.call(&wire.Request{Op: wire.Op_OP_OPEN_SESSION}).Number
	return r
}

// connect makes a new connection the one that send and reply use.
func (r *rig) connect() {
	server, client := net.Pipe()
	r.Cleanup(func() { _ = client.Close() })
	go func() { _ = Serve(server, func(string) (*Gate, error) { return r.Gate, nil }) }()
	r.client, r.in = client, wire.NewReader(client)
	r.send(&wire.Hello{})
	r.reply()
}

func (r *rig) send(m wire.Message) {
	if _, err := r.client.Write(wire.AppendFrame(nil, m)); err != nil {
		r.Fatal(err)
	}
}

func (r *rig) reply() *wire.Reply {
	reply := &wire.Reply{}
	if _, err := r.in.Read(reply); err != nil {
		r.Fatal(err)
	}
	return reply
}

func (r *rig) work() error { return r.Work(r.Context(), <-r.Gate.Requests()) }

func (r *rig) call(req *wire.Request) *wire.Reply {
	r.send(req)
	if err := r.work(); err != nil {
		r.Fatal(err)
	}
	return r.reply()
}

func (r *rig) create(seq uint64, name string) *wire.Request {
	return &wire.Request{Id: seq, Op: wire.Op_OP_CREATE, Session: r.session, Seq: seq, Ino: wire.RootIno, Name: []byte(name), Mode: syscall.S_IFREG}
}

func TestDeposedServiceAnswersNothing(t *testing.T) {
	for _, op := range []wire.Op{wire.Op_OP_CREATE, wire.Op_OP_LOOKUP, wire.Op_OP_KEEPALIVE} {
		r := newRig(t)
		r.journal.appendErr, r.journal.confirmErr = journal.ErrDeposed, journal.ErrDeposed
		req := r.create(1, "f")
		req.Op = op
		r.send(req)
		if err := r.work(); !errors.Is(err, journal.ErrDeposed) {
			t.Fatalf("%v gives %v", op, err)
		}
		r.Gate.Announce(0, 0)
		if next := r.reply(); next.Notice == nil || next.Notice.Epoch != 0 {
			t.Fatalf("after %v the client gets %v", op, next)
		}
	}
}

func TestFullJournalStillReadsAndRepeatsItself(t *testing.T) {
	r := newRig(t)
	made := r.call(r.create(1, "old")).Attr.GetIno()
	r.journal.appendErr = journal.ErrFull
	if reply := r.call(r.create(2, "new")); reply.Errno != uint32(syscall.ENOSPC) {
		t.Errorf("a new file gives %v", reply)
	}
	lookup := r.create(3, "old")
	lookup.Op = wire.Op_OP_LOOKUP
	for _, req := range []*wire.Request{r.create(1, "old"), lookup} {
		if reply := r.call(req); made == 0 || reply.Attr.GetIno() != made {
			t.Errorf("%v gives %v", req, reply)
		}
	}
}

func TestALateCopyOfARefusedChangeIsNotApplied(t *testing.T) {
	r := newRig(t)
	r.send(r.create(1, "f"))
	late := <-r.Gate.Requests()
	r.connect()
	r.journal.appendErr = journal.ErrFull
	if reply := r.call(r.create(1, "f")); reply.Errno != uint32(syscall.ENOSPC) {
		t.Fatalf("a full journal gives %v", reply)
	}
	r.journal.appendErr = nil
	if err := r.Work(r.Context(), late); err != nil {
		t.Fatal(err)
	}
	if reply := r.call(r.create(2, "f")); reply.Errno != 0 {
		t.Fatalf("the next try gives %v", reply)
	}
}

func TestAStalledServiceKeepsLiveClientsAndDropsTheRest(t *testing.T) {
	r := newRig(t)
	for seq := range uint64(maxQueuedBundles + 1) {
		r.send(r.create(seq+1, "f"))
	}
	if reply := r.reply(); reply.Id != 0 {
		t.Fatalf("a stalled service answers %v", reply)
	}
	_ = r.client.Close()
	testrig.Eventually(t, "the connection is let go", func() bool { return r.Gate.Clients() == 0 })
}

func TestLargeRequestsAreSplitOverRecords(t *testing.T) {
	r := newRig(t)
	const count = 20
	for seq := range uint64(count) {
		r.send(&wire.Request{Id: seq + 1, Op: wire.Op_OP_SETXATTR, Session: r.session, Seq: seq, Ino: wire.RootIno, Name: []byte("user.a"), Value: make([]byte, wire.MaxXattr)})
	}
	for r.Counters.Changes.Load() < 1+count {
		if err := r.work(); err != nil {
			t.Fatal(err)
		}
	}
	for id := range uint64(count) {
		if reply := r.reply(); reply.Id != id+1 || reply.Errno != 0 {
			t.Fatalf("request %d gets %v", id+1, reply)
		}
	}
}

func TestLeaseRunsFromTheLastRequest(t *testing.T) {
	r := newRig(t)
	silent := r.call(&wire.Request{Op: wire.Op_OP_OPEN_SESSION}).Number
	for second := 1; second <= 30; second++ {
		r.call(&wire.Request{Op: wire.Op_OP_KEEPALIVE, Session: r.session})
		want := []uint64{silent}
		if second <= 11 {
			want = nil
		}
		if got := r.Elapse(time.Second); !slices.Equal(got, want) {
			t.Fatalf("after %d s, %v have expired, want %v", second, got, want)
		}
	}
	if got := NewService(r.Options).Elapse(10 * time.Second); got != nil {
		t.Fatalf("a new term expires %v within one timeout", got)
	}
}
