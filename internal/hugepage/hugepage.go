// Package hugepage moves a large heap onto huge pages, where the kernel gives them
// only on request. Lookups then miss the TLB less, and a killed daemon's sockets close
// sooner, because the kernel frees a process's pages before it closes its files.
//
// MADV_HUGEPAGE would let any page fault wait for the kernel to compact memory, and so
// could delay a beat. MADV_COLLAPSE makes only the goroutine here wait for that.
package hugepage

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/metrics"
	"slices"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	settings = "/sys/kernel/mm/transparent_hugepage"
	// size is the only one used: a thread that touches a page waits while it is copied.
	size    = 2 << 20
	minHeap = 128 << 20
	// restFactor keeps the work under a fifth of one core.
	restFactor = 4
)

// Keep sweeps a large heap after collections, at most once a second, until ctx ends.
func Keep(ctx context.Context) {
	if !onRequest(settings) {
		return
	}
	heap := []metrics.Sample{{Name: "/gc/cycles/total:gc-cycles"}, {Name: "/gc/heap/live:bytes"}}
	for swept := uint64(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
		}
		metrics.Read(heap)
		if cycle := heap[0].Value.Uint64(); cycle != swept && heap[1].Value.Uint64() >= minHeap {
			swept = cycle
			sweep(ctx)
		}
	}
}

// onRequest is false for "always", where the kernel does this itself, and for "never",
// which MADV_COLLAPSE would override.
func onRequest(dir string) bool {
	mode, _ := os.ReadFile(dir + "/enabled")
	bytes, _ := os.ReadFile(dir + "/hpage_pmd_size")
	return strings.Contains(string(mode), "[madvise]") && strings.TrimSpace(string(bytes)) == fmt.Sprint(size)
}

// sweep gives up when the kernel has no huge page left. Any failure costs only speed.
func sweep(ctx context.Context) {
	maps, _ := os.ReadFile("/proc/self/maps")
	for line := range strings.Lines(string(maps)) {
		var from, to uintptr
		var offset, inode uint64
		var device string
		if _, err := fmt.Sscanf(line, "%x-%x rw-p %x %s %d", &from, &to, &offset, &device, &inode); err != nil || inode != 0 {
			continue
		}
		if errors.Is(collapse(ctx, from, to), unix.ENOMEM) {
			return
		}
	}
}

// collapse skips a stretch with a hole in it, since filling that would cost memory.
// The error is EINVAL before Linux 6.1.
func collapse(ctx context.Context, from, to uintptr) error {
	for at := (from + size - 1) &^ (size - 1); at+size <= to && ctx.Err() == nil; at += size {
		began := time.Now()
		if resident(at) {
			if _, _, errno := unix.Syscall(unix.SYS_MADVISE, at, size, unix.MADV_COLLAPSE); errno != 0 && errno != unix.EAGAIN {
				return errno
			}
		}
		time.Sleep(min(restFactor*time.Since(began), time.Second))
	}
	return nil
}

func resident(at uintptr) bool {
	var pages [size / 4096]byte
	_, _, errno := unix.Syscall(unix.SYS_MINCORE, at, size, uintptr(unsafe.Pointer(&pages)))
	return errno == 0 && !slices.ContainsFunc(pages[:size/os.Getpagesize()], func(p byte) bool { return p&1 == 0 })
}
