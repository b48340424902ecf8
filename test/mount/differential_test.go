package mount

import (
	"fmt"
	"hash/crc32"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"hamds/internal/mount/mounttest"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

type user struct {
	uid, gid int
	groups   []int
}

var users = []user{{}, {}, {1001, 2001, []int{2002}}, {1002, 2002, nil}, {1003, 2003, []int{2001, 2004}}}

// become changes the calling thread alone, and keeps root as its saved id.
func become(t *testing.T, u user) {
	const keep = ^uintptr(0)
	set := func(call uintptr, id int) {
		if _, _, errno := unix.RawSyscall(call, keep, uintptr(id), keep); errno != 0 {
			t.Fatal(errno)
		}
	}
	set(unix.SYS_SETRESUID, 0)
	rig.Must(t, unix.Setgroups(u.groups))
	set(unix.SYS_SETRESGID, u.gid)
	set(unix.SYS_SETRESUID, u.uid)
}

// A side is one of the two file systems, with its own copy of the random sequence.
type side struct {
	*rand.Rand
	root string
	fds  [6]int
	// notes says what the current step chose.
	notes []string
}

// Times that the test sets are before this one, and those of the clock after it.
const longAgo = 1_500_000_000

func describe(st *unix.Stat_t) string {
	text := fmt.Sprintf("mode %o links %d owner %d:%d rdev %d", st.Mode, st.Nlink, st.Uid, st.Gid, st.Rdev)
	if st.Mode&unix.S_IFMT != unix.S_IFDIR {
		text += fmt.Sprint(" size ", st.Size)
	}
	if st.Mtim.Sec < longAgo {
		text += fmt.Sprint(" mtime ", st.Mtim)
	}
	return text
}

func (s *side) snapshot(t *testing.T) (lines []string) {
	rig.Must(t, filepath.WalkDir(s.root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		st := stat(t, path)
		line := fmt.Sprintf("%q %v %s %s", strings.TrimPrefix(path, s.root), entry.Type(), describe(&st), xattrNames(path))
		if entry.Type().IsRegular() {
			var content []byte
			content, err = os.ReadFile(path)
			line += fmt.Sprint(" content ", crc32.ChecksumIEEE(content))
		}
		lines = append(lines, line)
		return err
	}))
	return lines
}

// TestAgreesWithExt4 takes the seeds from 1 on, or HAMDS_SEEDS of them from HAMDS_SEED.
func TestAgreesWithExt4(t *testing.T) {
	c := start(t, testbed.Options{})
	m, local := mounttest.Start(t, c, "--suid", "--dev"), mounttest.Point(t)
	var space unix.Statfs_t
	if rig.Must(t, unix.Statfs(local, &space)); space.Type != unix.EXT4_SUPER_MAGIC {
		rig.Missing(t, "a TMPDIR on ext4")
	}
	setting := func(name string, fallback uint64) uint64 {
		if n, err := strconv.ParseUint(os.Getenv(name), 10, 64); err == nil {
			return n
		}
		return fallback
	}
	succeeded := map[string]bool{}
	for i := range setting("HAMDS_SEEDS", 4) {
		seed := setting("HAMDS_SEED", 1) + i
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			compare(t, seed, succeeded, filepath.Join(local, fmt.Sprint(seed)), m.Path(fmt.Sprint(seed)))
		})
	}
	for _, call := range calls {
		if !succeeded[call.name] && !t.Failed() {
			t.Errorf("%s never succeeded, so it was hardly tested", call.name)
		}
	}
	c.MustCtl("check-data", "--data-dir", m.Data)
}

func compare(t *testing.T, seed uint64, succeeded map[string]bool, roots ...string) {
	const steps, snapshotEvery, shown = 4000, 100, 25
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer become(t, user{})
	defer unix.Umask(unix.Umask(0o002))
	var sides []*side
	for _, root := range roots {
		rig.Must(t, os.Mkdir(root, 0o777))
		rig.Must(t, os.Chmod(root, 0o777))
		s := &side{Rand: rand.New(rand.NewPCG(seed, 1)), root: root, fds: [6]int{-1, -1, -1, -1, -1, -1}}
		defer func() {
			for _, fd := range s.fds {
				_ = unix.Close(fd) // Some slots are empty.
			}
		}()
		sides = append(sides, s)
	}
	var history []string
	agree := func(what string, results [2]string) {
		if results[0] != results[1] {
			t.Fatalf("after\n%s\n%s\next4:  %s\nmount: %s", strings.Join(history[max(0, len(history)-shown):], "\n"), what, results[0], results[1])
		}
	}
	dice := rand.New(rand.NewPCG(seed, 2))
	for step := range steps {
		u, call := users[dice.IntN(len(users))], calls[dice.IntN(len(calls))]
		become(t, u)
		var results [2]string
		for i, s := range sides {
			s.notes = nil
			result, err := call.do(s)
			if results[i] = fmt.Sprint("ok ", result); err != nil {
				results[i] = err.Error()
			}
			succeeded[call.name] = succeeded[call.name] || err == nil
		}
		what := fmt.Sprintf("%d: uid %d %s %s", step, u.uid, call.name, strings.Join(sides[0].notes, " "))
		agree(what, results)
		history = append(history, what+": "+results[0])
		if step%snapshotEvery == snapshotEvery-1 {
			become(t, user{})
			want, got := append(sides[0].snapshot(t), "end"), append(sides[1].snapshot(t), "end")
			for i := range min(len(want), len(got)) {
				agree("the trees differ", [2]string{want[i], got[i]})
			}
		}
	}
}
