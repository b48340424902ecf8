package client_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

func want(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestEveryOperation(t *testing.T) {
	t.Parallel()
	cluster := testbed.Start(t, testbed.Options{})
	ctx, c := cluster.Context(), cluster.Client("").As(client.Caller{UID: 1000, GID: 100})

	dir, err := c.Mkdir(ctx, client.Root, "dir", 0o750)
	rig.Must(t, err)
	file, err := c.Create(ctx, dir.Ino, "\xff\n", 0o640)
	rig.Must(t, err)
	_, err = c.Create(ctx, dir.Ino, "\xff\n", 0o640)
	want(t, err, fs.ErrExist)
	_, err = c.Create(ctx, dir.Ino, strings.Repeat("x", 1<<20), 0o640)
	want(t, err, syscall.ENAMETOOLONG)
	_, err = c.As(client.Caller{UID: 1001}).Lookup(ctx, dir.Ino, "\xff\n")
	want(t, err, fs.ErrPermission)

	_, err = c.Link(ctx, file.Ino, dir.Ino, "hard")
	rig.Must(t, err)
	link, err := c.Symlink(ctx, dir.Ino, "soft", "../x")
	rig.Must(t, err)
	_, err = c.Mknod(ctx, dir.Ino, "fifo", syscall.S_IFIFO|0o600, 0)
	rig.Must(t, err)
	want(t, c.Rename(ctx, dir.Ino, "fifo", dir.Ino, "soft", client.RenameNoReplace), syscall.EEXIST)
	rig.Must(t, c.Rename(ctx, dir.Ino, "fifo", dir.Ino, "soft", client.RenameExchange))
	when := time.Date(2001, 2, 3, 4, 5, 6, 7, time.UTC)
	_, err = c.Setattr(ctx, file.Ino, client.Change{Size: new(uint64(42)), Mtime: &when})
	rig.Must(t, err)
	rig.Must(t, c.Setxattr(ctx, file.Ino, "user.a", make([]byte, 64<<10), client.XattrCreate))
	rig.Must(t, c.Setxattr(ctx, file.Ino, "user.b", nil, client.XattrAny))
	rig.Must(t, c.Removexattr(ctx, file.Ino, "user.b"))

	// All of it is read back from the other node.
	cluster.MustCtl("switchover", "--yes")
	got, err := c.Resolve(ctx, "/dir//./../dir/hard")
	if err != nil || got.Ino != file.Ino || got.Nlink != 2 || got.Size != 42 || !got.Mtime.Equal(when) || got.UID != 1000 || got.GID != 100 {
		t.Fatalf("got %+v, %v", got, err)
	}
	target, errTarget := c.Readlink(ctx, link.Ino)
	names, errNames := c.Listxattr(ctx, file.Ino)
	value, errValue := c.Getxattr(ctx, file.Ino, "user.a")
	usage, errUsage := c.Statfs(ctx)
	rig.Must(t, errors.Join(errTarget, errNames, errValue, errUsage))
	if target != "../x" || !slices.Equal(names, []string{"user.a"}) || len(value) != 64<<10 || usage.Inodes != 5 || usage.ByteLimit <= usage.Bytes {
		t.Fatalf("got %q, %q, %d bytes and %+v", target, names, len(value), usage)
	}
	want(t, c.Rmdir(ctx, client.Root, "dir"), syscall.ENOTEMPTY)
	for entry, err := range c.List(ctx, dir.Ino) {
		rig.Must(t, errors.Join(err, c.Unlink(ctx, dir.Ino, entry.Name)))
	}
	rig.Must(t, c.Rmdir(ctx, client.Root, "dir"))
}

func TestOpenFileOutlivesItsNameAndAFailover(t *testing.T) {
	t.Parallel()
	cluster := testbed.Start(t, testbed.Options{})
	ctx, c := cluster.Context(), cluster.Client("").As(client.Caller{UID: 1000})
	f, err := c.CreateOpen(ctx, client.Root, "f", 0)
	rig.Must(t, err)
	_, err = c.Open(ctx, f.Attr().Ino, client.Read)
	want(t, err, syscall.EACCES)
	rig.Must(t, c.Unlink(ctx, client.Root, "f"))
	cluster.Active("").Kill()
	if a, err := f.Setattr(ctx, client.Change{Size: new(uint64(7))}); err != nil || a.Size != 7 || a.Nlink != 0 {
		t.Fatalf("got %+v, %v", a, err)
	}
	rig.Must(t, f.Close(ctx))
	_, err = c.Getattr(ctx, f.Attr().Ino)
	want(t, err, syscall.ESTALE)
}

func TestAbandonedLockWaitLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	cluster := testbed.Start(t, testbed.Options{})
	ctx, c := cluster.Context(), cluster.Client("")
	held, err := c.Lock(ctx, client.Root, client.LockOptions{Length: 10})
	rig.Must(t, err)
	beside, err := c.Lock(ctx, client.Root, client.LockOptions{Start: 10, NoWait: true})
	rig.Must(t, errors.Join(err, beside.Unlock(ctx)))

	// The callers give up at every stage, from before the request to deep in the queue.
	var waiters sync.WaitGroup
	for i := range 50 {
		waiters.Go(func() {
			short, cancel := context.WithTimeout(ctx, time.Duration(i*i)*20*time.Microsecond)
			defer cancel()
			if _, err := c.Lock(short, client.Root, client.LockOptions{}); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("a lock that is held gives %v", err)
			}
		})
	}
	waiters.Wait()
	rig.Must(t, held.Unlock(ctx))
	next, err := c.Lock(ctx, client.Root, client.LockOptions{})
	if err != nil || next.Token() <= held.Token() {
		t.Fatalf("the next lock: %v", err)
	}
	cluster.Eventually("only that lock is left", func() bool { return cluster.Active("").Target("").Locks == 1 })
	rig.Must(t, c.Close())
	want(t, next.Unlock(ctx), client.ErrClosed)
	cluster.Eventually("closing has freed it", func() bool { return cluster.Active("").Target("").Locks == 0 })
}

func TestMoreCallersThanTheWindow(t *testing.T) {
	t.Parallel()
	cluster := testbed.Start(t, testbed.Options{})
	ctx, c := cluster.Context(), cluster.Client("")
	const count = 6000
	var callers sync.WaitGroup
	for i := range count {
		callers.Go(func() {
			if _, err := c.Create(ctx, client.Root, fmt.Sprintf("%0200d", i), 0o644); err != nil {
				t.Error(err)
			}
		})
	}
	callers.Wait()
	if root, err := c.Getattr(ctx, client.Root); err != nil || root.Size != count {
		t.Fatalf("the root has %d entries: %v", root.Size, err)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	t.Parallel()
	cluster, other := testbed.Start(t, testbed.Options{}), testbed.New(t, testbed.Options{})
	failure := func(ctx context.Context, change func(*client.Config)) string {
		cfg := cluster.ClientConfig(nil, "")
		change(&cfg)
		c, err := client.New(cfg)
		rig.Must(t, err)
		defer c.Close()
		_, err = c.Getattr(ctx, client.Root)
		return fmt.Sprint(err)
	}
	short, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	for got, want := range map[string]string{
		failure(short, func(cfg *client.Config) { cfg.Addresses = other.ClientConfig(nil, "").Addresses }):  "no node serves mdt0",
		failure(cluster.Context(), func(cfg *client.Config) { cfg.Target = "mdt9" }):                        `every node refuses this client`,
		failure(cluster.Context(), func(cfg *client.Config) { cfg.Credentials = other.Config.Credentials }): "every node refuses this client",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
