package hugepage

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"hamds/internal/rig"
)

func address(memory []byte) uintptr { return uintptr(unsafe.Pointer(&memory[0])) }

// stretches returns an aligned mapping of its own, filled with ones. Each stretch lacks its
// first page, and so is on small pages whatever the kernel's setting.
func stretches(t *testing.T, count int) []byte {
	all, err := unix.Mmap(-1, 0, (count+2)*size, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON)
	rig.Must(t, err)
	t.Cleanup(func() { rig.Must(t, unix.Munmap(all)) })
	memory := all[size-address(all)%size:][:count*size]
	rig.Must(t, unix.Mprotect(memory, unix.PROT_READ|unix.PROT_WRITE))
	copy(memory, bytes.Repeat([]byte{1}, len(memory)))
	for i := range count {
		rig.Must(t, unix.Madvise(memory[i*size:][:os.Getpagesize()], unix.MADV_DONTNEED))
	}
	return memory
}

func hugePages(t *testing.T, memory []byte) int {
	smaps, err := os.ReadFile("/proc/self/smaps")
	rig.Must(t, err)
	_, mapping, _ := strings.Cut(string(smaps), fmt.Sprintf("\n%x-", address(memory)))
	_, figure, _ := strings.Cut(mapping, "AnonHugePages:")
	var kib int
	_, err = fmt.Sscan(figure, &kib)
	rig.Must(t, err)
	return kib << 10 / size
}

func TestASweepJoinsFullStretchesAndFillsNoHole(t *testing.T) {
	want := 2
	if errors.Is(unix.Madvise(stretches(t, 1), unix.MADV_COLLAPSE), unix.EINVAL) {
		want = 0 // This kernel cannot, and a sweep must then do no harm.
	}
	memory, page := stretches(t, 3), os.Getpagesize()
	memory[0], memory[2*size] = 7, 7
	rig.Eventually(t, "the full stretches are huge pages", func() bool {
		sweep(t.Context())
		return hugePages(t, memory) >= want
	})
	if got := hugePages(t, memory); got != want {
		t.Errorf("%d huge pages, want %d", got, want)
	}
	if memory[0] != 7 || memory[2*size] != 7 || bytes.Count(memory, []byte{1}) != 3*(size-page) {
		t.Error("the contents have changed")
	}
}

func TestTheKernelsSettingIsObeyed(t *testing.T) {
	for _, c := range []struct {
		mode, bytes string
		want        bool
	}{
		{"always [madvise] never\n", "2097152\n", true},
		{"[always] madvise never\n", "2097152\n", false},
		{"always madvise [never]\n", "2097152\n", false},
		{"always [madvise] never\n", "536870912\n", false},
	} {
		dir := t.TempDir()
		rig.Must(t, os.WriteFile(filepath.Join(dir, "enabled"), []byte(c.mode), 0o600))
		rig.Must(t, os.WriteFile(filepath.Join(dir, "hpage_pmd_size"), []byte(c.bytes), 0o600))
		if got := onRequest(dir); got != c.want {
			t.Errorf("%q with pages of %q: %v, want %v", c.mode, c.bytes, got, c.want)
		}
	}
	if onRequest(t.TempDir()) {
		t.Error("a kernel with no huge pages is asked for them")
	}
}
