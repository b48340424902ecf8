package state

import (
	"bytes"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"hamds/internal/wire"
)

const root = wire.RootIno

func TestRequestIsAppliedOnce(t *testing.T) {
	h := newHarness(t)
	req := mkfile(root, "f")
	first := h.ok(req)
	h.ok(named(wire.Op_OP_UNLINK, root, "f"))
	h.reload()
	if again := h.resend(req); again.Attr.GetIno() != first.Attr.Ino {
		t.Fatalf("sent again it gives %v, want %v", again, first)
	}

	confirm := &wire.Request{Op: wire.Op_OP_KEEPALIVE, Session: h.session, Ack: req.Seq + 1}
	if !h.Confirms(confirm) || h.resend(confirm).Errno != 0 || h.Confirms(confirm) {
		t.Fatal("a keepalive does not confirm the reply")
	}
	if late := h.resend(req); late.Errno != uint32(syscall.EALREADY) {
		t.Fatalf("a copy that comes after its confirmation gives %v", late)
	}
	req.Seq += 1 + wire.Window
	if far := h.resend(req); far.Errno != uint32(syscall.EPROTO) {
		t.Fatalf("a request beyond the window gives %v", far)
	}
	h.want(syscall.ENOENT, named(wire.Op_OP_LOOKUP, root, "f"))

	h.batch(&wire.Batch{ExpiredSessions: []uint64{h.session}})
	if !h.do(mkfile(root, "g")).NoSession {
		t.Fatal("an expired session can still create")
	}
}

func TestPermissions(t *testing.T) {
	const alice, bob = 1000, 1001
	h := newHarness(t)
	home := h.ok(as(alice, create(root, "home", syscall.S_IFDIR|0o755))).Attr.Ino
	secret := h.ok(as(alice, create(home, "secret", syscall.S_IFDIR|0o700))).Attr.Ino
	file := h.ok(as(alice, create(root, "file", syscall.S_IFREG|0o6754))).Attr.Ino
	private := h.ok(as(alice, create(root, "private", syscall.S_IFREG|0o600))).Attr.Ino
	set := func(c *wire.AttrChange) *wire.Request {
		return &wire.Request{Op: wire.Op_OP_SETATTR, Ino: file, Change: c}
	}
	for _, c := range []struct {
		uid  uint32
		req  *wire.Request
		want syscall.Errno
	}{
		{bob, mkfile(home, "x"), syscall.EACCES},
		{bob, mkfile(home, "secret"), syscall.EEXIST},
		{bob, named(wire.Op_OP_LOOKUP, secret, "x"), syscall.EACCES},
		{bob, named(wire.Op_OP_READDIR, secret, ""), syscall.EACCES},
		{bob, named(wire.Op_OP_RMDIR, home, "secret"), syscall.EACCES},
		{bob, named(wire.Op_OP_UNLINK, root, "file"), syscall.EPERM},
		{bob, &wire.Request{Op: wire.Op_OP_RENAME, Ino: root, Name: []byte("file"), OtherIno: root, OtherName: []byte("mine")}, syscall.EPERM},
		{bob, create(root, "dev", syscall.S_IFCHR|0o600), syscall.EPERM},
		{bob, &wire.Request{Op: wire.Op_OP_OPEN, Ino: file, Mode: mayWrite}, syscall.EACCES},
		{bob, &wire.Request{Op: wire.Op_OP_OPEN, Ino: file, Mode: mayRead}, 0},
		{bob, lockAll(0, private, true), syscall.EACCES},
		{bob, set(&wire.AttrChange{Mode: new(uint32(0o777))}), syscall.EPERM},
		{bob, set(&wire.AttrChange{Size: new(uint64(0))}), syscall.EACCES},
		{bob, set(&wire.AttrChange{MtimeNow: true}), syscall.EACCES},
		{bob, set(&wire.AttrChange{Mtime: new(int64(1))}), syscall.EPERM},
		{bob, named(wire.Op_OP_SETXATTR, file, "user.a"), syscall.EACCES},
		{alice, named(wire.Op_OP_SETXATTR, file, "trusted.a"), syscall.EPERM},
		{alice, named(wire.Op_OP_SETXATTR, file, "other.a"), syscall.EOPNOTSUPP},
		{alice, set(&wire.AttrChange{Uid: new(uint32(bob))}), syscall.EPERM},
		{alice, set(&wire.AttrChange{Gid: new(uint32(bob))}), syscall.EPERM},
		{0, mkfile(secret, "x"), 0},
	} {
		h.want(c.want, as(c.uid, c.req))
	}

	if mode := h.ok(set(&wire.AttrChange{Uid: new(uint32(bob))})).Attr.Mode; mode != syscall.S_IFREG|0o754 {
		t.Errorf("after a change of owner the mode is %o", mode)
	}
	shared := h.ok(create(root, "shared", syscall.S_IFDIR|0o777)).Attr.Ino
	h.ok(&wire.Request{Op: wire.Op_OP_SETATTR, Ino: shared, Change: &wire.AttrChange{Mode: new(uint32(0o2777)), Gid: new(uint32(50))}})
	if a := h.ok(as(bob, create(shared, "sub", syscall.S_IFDIR|0o755))).Attr; a.Gid != 50 || a.Mode&syscall.S_ISGID == 0 {
		t.Errorf("a directory below a set-group-id one has %v", a)
	}
}

func TestLimits(t *testing.T) {
	h := newHarness(t)
	h.ok(mkfile(root, strings.Repeat("\xff", wire.MaxName)))
	xattr := func(name string, size int) *wire.Request {
		req := named(wire.Op_OP_SETXATTR, root, name)
		req.Value = make([]byte, size)
		return req
	}
	link := create(root, "link", syscall.S_IFLNK)
	link.Value = bytes.Repeat([]byte("x"), wire.MaxSymlink+1)
	for i := range 3 {
		h.ok(xattr(fmt.Sprint("user.", i), wire.MaxXattr))
	}
	before := h.NamespaceDigest()
	for req, want := range map[*wire.Request]syscall.Errno{
		mkfile(root, strings.Repeat("x", wire.MaxName+1)): syscall.ENAMETOOLONG,
		link:                                 syscall.ENAMETOOLONG,
		mkfile(root, ""):                     syscall.ENOENT,
		mkfile(root, "a/b"):                  syscall.EINVAL,
		mkfile(root, "a\x00"):                syscall.EINVAL,
		mkfile(root, ".."):                   syscall.EEXIST,
		create(root, "typeless", 0o644):      syscall.EINVAL,
		mkfile(1<<31, "x"):                   syscall.ESTALE,
		named(wire.Op_OP_RMDIR, root, "."):   syscall.EINVAL,
		xattr("user.big", wire.MaxXattr+1):   syscall.E2BIG,
		xattr("user.fourth", wire.MaxXattr):  syscall.ENOSPC,
		xattr(strings.Repeat("u", 256), 1):   syscall.ERANGE,
		{Op: wire.Op_OP_LOCK, Ino: root}:     syscall.EINVAL,
		{Op: wire.Op_OP_CREATE, Flags: 1024}: syscall.ENOSYS,
		{Op: 99}:                             syscall.ENOSYS,
	} {
		h.want(want, req)
	}
	if h.NamespaceDigest() != before {
		t.Error("a refused request changed the namespace")
	}
	h.reload()
}

func TestFullStateCanBeCleanedUp(t *testing.T) {
	h := newHarness(t)
	h.limit = 100_000
	files := 0
	for ; h.do(mkfile(root, fmt.Sprint(files))).Errno == 0; files++ {
		if h.Size() > h.limit+1000 {
			t.Fatalf("the state has grown to %d bytes", h.Size())
		}
	}
	h.want(syscall.ENOSPC, mkfile(root, "more"))
	h.session = h.newSession()
	for i := range 100 {
		h.ok(named(wire.Op_OP_UNLINK, root, fmt.Sprint(i)))
	}
	h.ok(mkfile(root, "more"))
}

func TestUnconfirmedRepliesCannotOutgrowACheckpoint(t *testing.T) {
	h := newHarness(t)
	h.limit = 10_000
	for seq := range uint64(wire.Window) {
		req := named(wire.Op_OP_UNLINK, root, "absent")
		req.Session, req.Seq = h.session, seq
		if h.resend(req); h.Size() > h.limit/9*10 {
			t.Fatalf("the state has grown to %d bytes", h.Size())
		}
	}
	h.seqs[h.session] = wire.Window + 3
	h.ok(mkfile(root, "f"))
}

func TestListingSurvivesChanges(t *testing.T) {
	h := newHarness(t)
	const count = 3000
	for i := range count {
		h.ok(mkfile(root, fmt.Sprintf("%04d", i)))
		h.ok(mkfile(root, fmt.Sprintf("%04d-gone", i)))
	}
	stable := 0
	for after, more := "", true; more; {
		reply := h.ok(&wire.Request{Op: wire.Op_OP_READDIR, Ino: root, Name: []byte(after), Limit: 77})
		for _, e := range reply.Entries {
			if after = string(e.Name); len(after) == 4 {
				if after != fmt.Sprintf("%04d", stable) {
					t.Fatalf("got %s as name %d", after, stable)
				}
				stable++
				h.ok(named(wire.Op_OP_UNLINK, root, fmt.Sprintf("%04d-gone", count-stable)))
				h.ok(mkfile(root, fmt.Sprintf("%04d-new", count-stable)))
			}
		}
		more = reply.More
	}
	if stable != count {
		t.Fatalf("%d of %d names were listed", stable, count)
	}
}

// populated returns a state with items of every kind.
func populated(t testing.TB, files int) *harness {
	h := newHarness(t)
	for i := range files {
		h.ok(mkfile(root, fmt.Sprint("file", i)))
	}
	h.ok(named(wire.Op_OP_UNLINK, root, "file0"))
	h.ok(named(wire.Op_OP_SETXATTR, root, "user.a"))
	h.ok(&wire.Request{Op: wire.Op_OP_OPEN, Ino: root})
	h.ok(lockAll(h.session, root, false))
	h.ok(lockAll(h.newSession(), root, true))
	h.batch(&wire.Batch{Control: &wire.Control{Epoch: 3, Holder: "a"}, Events: []*wire.Event{{Reason: "why"}}})
	return h
}

func TestSnapshotIsWrittenWhileTheStateMovesOn(t *testing.T) {
	h := populated(t, 5000)
	want, snap, written := encode(t, h.Snapshot()), h.Snapshot(), make(chan []byte)
	go func() { written <- encode(t, snap) }()
	for i := 1; i < 5000; i++ {
		h.ok(named(wire.Op_OP_UNLINK, root, fmt.Sprint("file", i)))
		h.do(named(wire.Op_OP_SETXATTR, root, fmt.Sprint("user.", i%100)))
	}
	if !bytes.Equal(<-written, want) || !bytes.Equal(encode(t, snap), want) {
		t.Fatal("the snapshot changed with the state")
	}
}

func TestLoadNoticesAnyChangeOrCut(t *testing.T) {
	h := populated(t, 3)
	data := encode(t, h.Snapshot())
	for i := range data {
		if _, err := Load(bytes.NewReader(data[:i])); err == nil {
			t.Fatalf("a checkpoint cut at byte %d loads", i)
		}
		altered := bytes.Clone(data)
		altered[i] ^= 2
		// The index is outside the digest; the journal's copy of it is the check.
		if s, err := Load(bytes.NewReader(altered)); err == nil && s.Index() == h.Index() {
			t.Fatalf("a checkpoint altered at byte %d loads", i)
		}
	}
}

func TestBatchFromALaterVersionStopsTheReplica(t *testing.T) {
	s := New()
	err := s.ApplyRecord(1, wire.Append(nil, &wire.Batch{Version: BatchVersion + 1}))
	if err == nil || !strings.Contains(err.Error(), "upgrade") || s.Index() != 0 {
		t.Fatalf("got %v, at index %d", err, s.Index())
	}
}

func TestReincarnationEndsSessionsAndRaisesTokens(t *testing.T) {
	h := populated(t, 3)
	files := h.NamespaceDigest()
	digest := h.Digest()
	h.MarkCopy(Copy{Floor: 1e18, Leap: 1 << 40})
	h.reload()
	if c, _ := h.Copy(); h.Digest() != digest || c.Leap != 1<<40 {
		t.Fatalf("the copy has digest %v and the mark %+v", h.Digest(), c)
	}
	// The clock of the new site is behind.
	if err := h.Apply(h.Index()+1, &wire.Batch{Version: BatchVersion, Incarnation: h.NextIncarnation(5)}, nil); err != nil {
		t.Fatal(err)
	}
	if h.reload(); h.Incarnation() <= 1e18 || h.NextIncarnation(5) != 0 {
		t.Fatalf("the incarnation is %d, and the next %d", h.Incarnation(), h.NextIncarnation(5))
	}
	if c := h.Counts(); c.Sessions != 0 || c.Locks != 0 || h.NamespaceDigest() != files {
		t.Fatalf("afterwards: %+v", c)
	}
	if token := h.ok(lockAll(h.newSession(), root, false)).Number; token <= 1e18 {
		t.Fatalf("the next token is %d", token)
	}
}

func TestNoInodeNumberOfALostHistoryIsGivenOutAgain(t *testing.T) {
	source := newHarness(t)
	for _, name := range []string{"kept", "freed"} {
		source.ok(mkfile(root, name))
	}
	source.ok(named(wire.Op_OP_UNLINK, root, "freed"))
	backup, given := encode(t, source.Snapshot()), map[uint64]bool{}
	// The source carries on, and then each of two restores from the one backup does the same.
	for history := range int64(3) {
		h := source
		if history > 0 {
			restored, err := Load(bytes.NewReader(backup))
			if err != nil {
				t.Fatal(err)
			}
			h = &harness{TB: t, State: restored, seqs: map[uint64]uint64{}}
			h.MarkCopy(Copy{})
			h.batch(&wire.Batch{Incarnation: h.NextIncarnation(1e18 + history)})
			h.reload()
			h.session = h.newSession()
		}
		for round := range 20 {
			h.ok(named(wire.Op_OP_UNLINK, root, "kept"))
			for _, name := range []string{"kept", fmt.Sprint(round)} {
				ino := h.ok(mkfile(root, name)).Attr.Ino
				if given[ino] {
					t.Fatalf("history %d gives out %#x again", history, ino)
				}
				given[ino] = true
			}
		}
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(encode(f, populated(f, 3).Snapshot()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := Load(bytes.NewReader(data)); err == nil {
			(&harness{TB: t, State: s}).reload()
		}
	})
}

// FuzzApplyRecord checks that no record leaves a state whose checkpoint does not load.
func FuzzApplyRecord(f *testing.F) {
	session := populated(f, 3).session
	for i, req := range []*wire.Request{
		mkfile(root, "x"), lockAll(session, root, true), {Op: wire.Op_OP_CLOSE_SESSION},
		{Op: wire.Op_OP_RENAME, Ino: root, Name: []byte("file1"), OtherIno: root, OtherName: []byte("file2")},
		{Op: wire.Op_OP_SETATTR, Ino: 3, Change: &wire.AttrChange{Mode: new(uint32(0)), Atime: new(int64(-1))}},
	} {
		req.Session, req.Seq = session, uint64(100+i)
		f.Add(wire.Append(nil, &wire.Batch{Version: BatchVersion, Requests: []*wire.Request{req}}))
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		h := populated(t, 3)
		if len(record) < maxItem/2 && h.ApplyRecord(h.index+1, record) == nil {
			h.reload()
		}
	})
}
