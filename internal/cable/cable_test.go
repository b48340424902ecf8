package cable

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"hamds/internal/rig"
)

func newCable(t *testing.T) (c *Cable, a, b *os.File) {
	dir := t.TempDir()
	c, err := New(filepath.Join(dir, "a"), filepath.Join(dir, "b"))
	rig.Must(t, err)
	t.Cleanup(func() { rig.Must(t, c.Close()) })
	return c, open(t, filepath.Join(dir, "a")), open(t, filepath.Join(dir, "b"))
}

func open(t *testing.T, link string) *os.File {
	f, err := os.OpenFile(link, os.O_RDWR|unix.O_NOCTTY, 0)
	rig.Must(t, err)
	rig.Must(t, f.SetDeadline(time.Now().Add(rig.Patience)))
	t.Cleanup(func() { f.Close() })
	return f
}

func send(t *testing.T, f *os.File, text string) {
	t.Helper()
	_, err := f.WriteString(text)
	rig.Must(t, err)
}

func expect(t *testing.T, f *os.File, want string) {
	t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(f, got)
	rig.Must(t, err)
	if string(got) != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func awaitHeld(t *testing.T, e *end, n int) {
	rig.Eventually(t, "the bytes are held", func() bool {
		e.mu.Lock()
		defer e.mu.Unlock()
		return len(e.held) == n
	})
}

func TestCarriesRawBytesAcrossReopening(t *testing.T) {
	_, a, b := newCable(t)
	const raw = "\x00\x03\x04\r\n\x11\x13\x7f\xff"
	for range 3 {
		send(t, a, raw)
		expect(t, b, raw)
		send(t, b, "back")
		expect(t, a, "back")
		rig.Must(t, errors.Join(a.Close(), b.Close()))
		a, b = open(t, a.Name()), open(t, b.Name())
	}
}

func TestHeldBytesComeLate(t *testing.T) {
	c, a, b := newCable(t)
	c.Hold()
	send(t, a, "old")
	awaitHeld(t, c.ends[1], 3)
	c.Inject([]byte("noise"))
	c.Release()
	send(t, a, "new")
	expect(t, b, "noiseoldnew")
	expect(t, a, "noise")
}

func TestCutBytesAreLost(t *testing.T) {
	c, a, b := newCable(t)
	c.Hold()
	send(t, a, "held")
	awaitHeld(t, c.ends[1], 4)
	c.Cut()
	c.Release()
	// A write this long returns only once the relay has taken its start.
	send(t, a, "lost"+string(make([]byte, 1<<18)))
	c.Mend()
	go a.WriteString("!") //nolint:errcheck // the read below fails if this does
	for got := make([]byte, 1); got[0] != '!'; {
		_, err := b.Read(got)
		rig.Must(t, err)
		if got[0] != 0 && got[0] != '!' {
			t.Fatalf("%q crossed a cut cable", got)
		}
	}
}

func TestUnreadEndDoesNotBlockTheWriter(t *testing.T) {
	_, a, b := newCable(t)
	send(t, a, string(make([]byte, 1<<17)))
	send(t, b, "back")
	expect(t, a, "back")
}

func TestCloseHangsUpAndRemovesTheLinks(t *testing.T) {
	c, a, _ := newCable(t)
	rig.Must(t, c.Close())
	if _, err := a.Read(make([]byte, 1)); !errors.Is(err, io.EOF) && !errors.Is(err, unix.EIO) {
		t.Errorf("a read gave %v", err)
	}
	if _, err := os.Lstat(a.Name()); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the link is still there: %v", err)
	}
}

func TestReplacesLinksButNotFiles(t *testing.T) {
	dir := t.TempDir()
	link, file := filepath.Join(dir, "link"), filepath.Join(dir, "file")
	rig.Must(t, os.Symlink("gone", link))
	rig.Must(t, os.WriteFile(file, []byte("kept"), 0o600))
	if _, err := New(link, file); !errors.Is(err, fs.ErrExist) {
		t.Fatalf("got %v", err)
	}
	if kept, err := os.ReadFile(file); err != nil || string(kept) != "kept" {
		t.Fatalf("the file holds %q, %v", kept, err)
	}
	rig.Must(t, os.Symlink("gone", link))
	c, err := New(link, filepath.Join(dir, "other"))
	rig.Must(t, err)
	rig.Must(t, c.Close())
}
