package mount

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"hamds/internal/mount/mounttest"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// Each script works in rounds until the file $1 exists, so that all of them meet every fault.
const (
	untar = `cd "$2"
while :; do
	mkdir tree
	tar -xf "$3" -C tree
	tar -df "$3" -C tree
	diff -r "$4/$5" "tree/$5"
	rm -r tree
	[ ! -e "$1" ] || break
done`

	makeRepository = `export GIT_AUTHOR_NAME=a GIT_AUTHOR_EMAIL=a@example.org GIT_COMMITTER_NAME=a GIT_COMMITTER_EMAIL=a@example.org
cp -r "$4" "$3"
chmod -R u+w "$3"
cd "$3"
git init -q
git add .
git commit -qm first
cd "$2"
`
	cloneAndCommit = makeRepository + `while :; do
	git clone -q --no-local "$3" clone
	cd clone
	for i in 1 2 3 4 5; do
		echo $i >>log
		git add log
		git commit -qm "change $i"
	done
	git gc -q
	git fsck --full --strict
	[ "$(git rev-list --count HEAD)" = 6 ]
	[ "$(git show HEAD:log | tr -d '\n')" = 12345 ]
	[ -z "$(git status --porcelain)" ]
	diff -r -x .git -x log "$3" .
	cd ..
	rm -rf clone
	[ ! -e "$1" ] || break
done`

	increment = `count=0
while [ ! -e "$1" ]; do
	flock "$2" sh -euc 'read -r n <"$0"; echo $((n + 1)) >"$0"' "$2"
	count=$((count + 1))
done
echo $count`
)

// sourceTree returns the Go source tree's parent and the part to unpack, which
// HAMDS_WHOLE_TREE makes all of it.
func sourceTree(t *testing.T) (root, part string) {
	out, err := exec.Command("go", "env", "GOROOT").Output()
	rig.Must(t, err)
	if os.Getenv("HAMDS_WHOLE_TREE") != "" {
		return strings.TrimSpace(string(out)), "src"
	}
	return strings.TrimSpace(string(out)), "src/net"
}

func TestProgramsRunThroughFailovers(t *testing.T) {
	const minFaults, between = 4, 1500 * time.Millisecond
	rig.NeedProgram(t, "git", "git")
	for name, opts := range map[string]testbed.Options{
		"disk": {},
		"raft": {Nodes: 2, Witnesses: 1, Targets: []testbed.Target{{Name: "mdt0", Journal: testbed.Raft}}},
	} {
		t.Run(name, func(t *testing.T) {
			opts.FullSpeed = true
			c := start(t, opts)
			a, b := mounttest.Start(t, c), mounttest.Start(t, c)
			root, part := sourceTree(t)
			archive, stop := filepath.Join(c.Dir, "tree.tar"), filepath.Join(c.Dir, "stop")
			wantSuccess(t, shell(c, "pack", `tar -cf "$1" -C "$2" "$3"`, archive, root, part))
			write(t, a.Path("counter"), "0\n")
			programs := []*testbed.Process{
				shell(c, "count-a", increment, stop, a.Path("counter")),
				shell(c, "count-b", increment, stop, b.Path("counter")),
				shell(c, "untar", untar, stop, a.Dir, archive, root, part),
				shell(c, "git", cloneAndCommit, stop, b.Dir, filepath.Join(c.Dir, "origin"), filepath.Join(root, "src/io")),
			}
			running := func() bool { return slices.ContainsFunc(programs, (*testbed.Process).Running) }
			faults := 0
			for ; running(); faults++ {
				if faults == minFaults {
					write(t, stop, "")
				}
				c.Throughout(between, "the mounts run", func() bool { return a.Running() && b.Running() })
				active, standby := c.Pair(only)
				strike, mend := active.Kill, active.Start
				if faults%2 == 1 {
					strike, mend = active.Freeze, active.Thaw
				}
				strike()
				standby.WaitRole(only, "active")
				mend()
			}
			total := 0
			for i, p := range programs {
				if wantSuccess(t, p); i < 2 {
					count, err := strconv.Atoi(strings.TrimSpace(p.Stdout()))
					if total += count; err != nil || count == 0 {
						t.Fatalf("a counter ended with %q", p.Stdout())
					}
				}
			}
			wantContent(t, b.Path("counter"), strconv.Itoa(total)+"\n")
			c.Eventually("only the counter has an object", func() bool { return len(objectsOf(t, a)) == 1 })
			c.MustCtl("check-data", "--data-dir", a.Data)
			c.WaitConverged(only)
			t.Logf("%d faults, %d increments", faults, total)
		})
	}
}
