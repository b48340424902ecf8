package provision

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"hamds/internal/archive"
	"hamds/internal/blockdev"
	"hamds/internal/config"
	"hamds/internal/pki"
	"hamds/internal/rig"
	"hamds/journal"
	"hamds/journal/disk"
	"hamds/journal/raft"
	"hamds/state"
)

const (
	diskJournal = "{type: disk, path: shared.img, size: 32MiB}"
	raftJournal = "{type: raft}"

	// No daemon is started, and nothing is sent to these addresses.
	clusterText = `cluster: lab
credentials: pki
nodes:
  - {name: a, address: "127.0.0.1:1", data_dir: a}
  - {name: b, address: "127.0.0.1:2", data_dir: b}
  - {name: c, address: "127.0.0.1:3", data_dir: c}
heartbeat: {profile: fast}
targets:
  - {name: mdt0, nodes: [a, b, c], journal: %s}
`

	// A restore's floor tells its state from the others.
	none, old, interrupted, again = 0, 1, 2, 3

	// victimEnv makes the test binary a restore that is killed. It holds the step and the config's path.
	victimEnv = "HAMDS_TEST_RESTORE"
)

func TestMain(m *testing.M) {
	if step, path, ok := strings.Cut(os.Getenv(victimEnv), ":"); ok {
		fmt.Println(restoreFloor(path, interrupted, func(g ground) ground { return sabotaged{g, step, killSelf} }))
		os.Exit(1)
	}
	m.Run()
}

func killSelf() error {
	_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
	select {}
}

// sabotaged strikes once the state has been handed to the journal, or before that is read back.
type sabotaged struct {
	ground
	step   string
	strike func() error
}

func (s sabotaged) replace(base journal.Base, size uint64, verify func(history) error) error {
	if write := base.Checkpoint; s.step == "writing" {
		base.Checkpoint = func(out io.Writer) error { return errors.Join(write(out), s.strike()) }
	} else {
		verify = func(history) error { return s.strike() }
	}
	return s.ground.replace(base, size, verify)
}

func restoreFloor(path string, floor uint64, wrap func(ground) ground) error {
	cfg, err := config.Load(path)
	if err != nil {
		return err
	}
	r, err := NewRestorer(context.Background(), cfg, cfg.Targets[0], cfg.Nodes[0], false)
	if err != nil {
		return err
	}
	defer r.Close()
	if wrap != nil {
		r.ground = wrap(r.ground)
	}
	return r.Replace(context.Background(), state.New(), archive.Horizon{Floor: floor})
}

type lab struct {
	*testing.T
	cfg     *config.Config
	cluster pki.Cluster
}

func newLab(t *testing.T, journalText string, holds uint64) lab {
	path := filepath.Join(t.TempDir(), "mdsd.yaml")
	rig.Must(t, os.WriteFile(path, fmt.Appendf(nil, clusterText, journalText), 0o600))
	cfg, err := config.Load(path)
	rig.Must(t, err)
	_, err = pki.Init(cfg.Credentials, cfg.Cluster, cfg.Targets[0].Nodes)
	rig.Must(t, err)
	cluster, err := pki.LoadCluster(cfg.Credentials)
	rig.Must(t, err)
	if holds != none {
		rig.Must(t, restoreFloor(path, holds, nil))
	}
	return lab{t, cfg, cluster}
}

// served returns the floor of the state that a daemon would find. A journal that opens must be whole.
func (l lab) served() uint64 {
	l.Helper()
	var log history
	var closer io.Closer
	var err error
	if t := l.cfg.Targets[0]; t.Journal.Type == config.DiskJournal {
		log, closer, err = OpenDisk(t, l.cluster, "a")
	} else {
		own, cause := raft.OpenCopy(RaftOptions(l.cfg.Nodes[0], t, l.cluster))
		log, closer, err = own, own, cause
	}
	if isAbsent(err) || errors.Is(err, disk.ErrAbandoned) || errors.Is(err, journal.ErrForeign) {
		return none
	}
	rig.Must(l.T, err)
	defer closer.Close()
	s, err := replay(l.Context(), log)
	rig.Must(l.T, err)
	mark, isCopy := s.Copy()
	if !isCopy {
		l.Fatal("an empty journal could be served")
	}
	return mark.Floor
}

func TestInterruptedRestoreLeavesNoPartToServe(t *testing.T) {
	for _, c := range []struct {
		journal, step          string
		before, failed, killed uint64
	}{
		{diskJournal, "writing", none, none, none},
		{diskJournal, "writing", old, none, none},
		{diskJournal, "checking", none, none, interrupted},
		{diskJournal, "checking", old, none, interrupted},
		{raftJournal, "writing", none, none, none},
		{raftJournal, "writing", old, old, old},
		{raftJournal, "checking", none, none, none},
		{raftJournal, "checking", old, old, old},
	} {
		t.Run(fmt.Sprint(c.journal[7:11], " ", c.step, " over ", c.before), func(t *testing.T) {
			t.Parallel()
			l := newLab(t, c.journal, c.before)
			victim := exec.Command("/proc/self/exe")
			victim.Env = append(os.Environ(), victimEnv+"="+c.step+":"+l.cfg.Path)
			if out, err := victim.CombinedOutput(); victim.ProcessState == nil || victim.ProcessState.Exited() {
				t.Fatalf("the restore was not killed: %v: %s", err, out)
			}
			if got := l.served(); got != c.killed {
				t.Errorf("a kill leaves state %d, want %d", got, c.killed)
			}
			rig.Must(t, restoreFloor(l.cfg.Path, again, nil))
			if got := l.served(); got != again {
				t.Errorf("the next restore leaves state %d", got)
			}

			l = newLab(t, c.journal, c.before)
			fail := func(g ground) ground { return sabotaged{g, c.step, func() error { return syscall.EIO }} }
			if err := restoreFloor(l.cfg.Path, interrupted, fail); !errors.Is(err, syscall.EIO) {
				t.Fatalf("got %v, want the failure", err)
			}
			if got := l.served(); got != c.failed {
				t.Errorf("a failure leaves state %d, want %d", got, c.failed)
			}
		})
	}
}

// watched calls after between any two writes, which is where a kill can fall.
type watched struct {
	disk.Device
	after func()
}

func (w watched) WriteAt(p []byte, off int64) error {
	defer w.after()
	return w.Device.WriteAt(p, off)
}

func TestEachWriteOfARestoreLeavesOneWholeJournalOrNone(t *testing.T) {
	t.Parallel()
	l := newLab(t, diskJournal, none)
	target := l.cfg.Targets[0]
	dev, err := blockdev.Create(target.Journal.Path, target.Journal.Size)
	rig.Must(t, err)
	defer dev.Close()
	for _, c := range []struct {
		format func(disk.Device, disk.Spec) error
		want   []uint64
	}{
		{disk.Format, []uint64{none, old}},
		{disk.Reformat, []uint64{old, none, again}},
	} {
		base := archive.Base(state.New(), archive.Horizon{Floor: c.want[len(c.want)-1]})
		seen := []uint64{l.served()}
		rig.Must(t, c.format(watched{dev, func() { seen = append(seen, l.served()) }}, disk.Spec{
			ClusterID: l.cluster.ID, Cluster: l.cluster.Name, Target: target.Name, Members: target.Nodes,
			Size: target.Journal.Size, Salt: uint64(len(c.want)), Base: &base,
		}))
		if seen = slices.Compact(seen); !slices.Equal(seen, c.want) {
			t.Errorf("a daemon would find states %v, want %v", seen, c.want)
		}
	}
}
