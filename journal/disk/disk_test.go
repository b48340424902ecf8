package disk

import (
	"bytes"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hamds/internal/blockdev"
	"hamds/internal/rig"
	"hamds/internal/simdisk"
	"hamds/journal"
	"hamds/journal/internal/journaltest"
)

var clusterID = [16]byte{1, 2, 3}

func specFor(target string, members ...string) Spec {
	return Spec{ClusterID: clusterID, Cluster: "lab", Target: target, Members: members, Size: MinSize(len(members)), Salt: 0x5eed}
}

func wantHistory(t testing.TB, got, want []journaltest.Entry) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("the history is %v, want %v", got, want)
	}
}

// formatted returns a disk with the smallest journal for the members.
func formatted(t testing.TB, members ...string) *simdisk.Disk {
	d := simdisk.New(MinSize(len(members)))
	rig.Must(t, Format(&simdisk.Host{Disk: d}, specFor("mdt0", members...)))
	return d
}

func openAs(dev Device, member string) (*Log, error) {
	return Open(dev, Options{ClusterID: clusterID, Target: "mdt0", Member: member})
}

func replicaOn(t testing.TB, d *simdisk.Disk, member string) *journaltest.Replica {
	t.Helper()
	log, err := openAs(&simdisk.Host{Disk: d}, member)
	rig.Must(t, err)
	return &journaltest.Replica{Log: log}
}

// write takes the journal over, and appends records of the given sizes.
func write(t testing.TB, r *journaltest.Replica, sizes ...int) journal.Term {
	t.Helper()
	term, err := r.TakeOver(t.Context())
	rig.Must(t, err)
	for _, size := range sizes {
		_, err := r.Append(t.Context(), term, bytes.Repeat([]byte{byte(len(r.History) + 1)}, size))
		rig.Must(t, err)
	}
	return term
}

func TestConformanceInMemory(t *testing.T) {
	journaltest.Run(t, func(t *testing.T) func(string) journal.Log {
		d := formatted(t, journaltest.Members...)
		return func(member string) journal.Log { return replicaOn(t, d, member).Log }
	})
}

// The journal is the second on its file, so that no offset is zero by luck.
func TestConformanceOnAFile(t *testing.T) {
	journaltest.Run(t, func(t *testing.T) func(string) journal.Log {
		path := filepath.Join(t.TempDir(), "shared.img")
		dev, err := blockdev.Create(path, MinSize(1)+MinSize(len(journaltest.Members)))
		rig.Must(t, err)
		defer dev.Close()
		rig.Must(t, Format(dev, specFor("other", "a")))
		rig.Must(t, Format(dev, specFor("mdt0", journaltest.Members...)))
		return func(member string) journal.Log {
			dev, err := blockdev.Open(path)
			rig.Must(t, err)
			t.Cleanup(func() { _ = dev.Close() })
			log, err := openAs(dev, member)
			rig.Must(t, err)
			return log
		}
	})
}

func TestOpenNamesWhatIsForeign(t *testing.T) {
	dev := &simdisk.Host{Disk: formatted(t, "a", "b"), Before: func(op simdisk.Op) error {
		if op.Kind == simdisk.Write {
			t.Error("Open wrote to the device")
		}
		return nil
	}}
	for want, opts := range map[string]Options{
		`another cluster, "lab"`: {Target: "mdt0", Member: "a"},
		"no journal for mdt1":    {ClusterID: clusterID, Target: "mdt1", Member: "a"},
		"a, b, and not for c":    {ClusterID: clusterID, Target: "mdt0", Member: "c"},
	} {
		if _, err := Open(dev, opts); !errors.Is(err, journal.ErrForeign) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want ErrForeign with %q", err, want)
		}
	}
}

func TestFormatRefusesWhatDoesNotFit(t *testing.T) {
	dev := &simdisk.Host{Disk: formatted(t, "a", "b")}
	small := specFor("mdt1", "a", "b")
	small.Size -= blockSize
	for want, spec := range map[string]Spec{"already holds": specFor("mdt0", "a"), "0 bytes free": specFor("mdt1", "a"), "needs at least": small} {
		if err := Format(dev, spec); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestFullLaneWaitsForACheckpoint(t *testing.T) {
	d := formatted(t, "a", "b")
	a, b := replicaOn(t, d, "a"), replicaOn(t, d, "b")
	term := write(t, a)
	records := 0
	for ; ; records++ {
		if _, err := term.Append(t.Context(), nil); errors.Is(err, journal.ErrFull) {
			break
		} else if err != nil || records > minLaneBlocks {
			t.Fatalf("after %d records: %v", records, err)
		}
	}
	rig.Must(t, term.Confirm(t.Context()))
	rig.Must(t, b.CatchUp(t.Context()))
	if len(b.History) != records || records != minLaneBlocks {
		t.Fatalf("a lane of %d blocks took %d records, of which %d are there", minLaneBlocks, records, len(b.History))
	}

	out, err := b.Log.BeginCheckpoint(b.Index())
	rig.Must(t, err)
	if _, err := out.Write(make([]byte, b.Log.Status().CheckpointLimit+1)); !errors.Is(err, journal.ErrFull) {
		t.Fatalf("a checkpoint above the limit gives %v", err)
	}
	out.Abort()
	rig.Must(t, b.Checkpoint())
	_, err = term.Append(t.Context(), nil)
	rig.Must(t, err)
}

func TestCheckpointOfTheLargestSizeReadsBack(t *testing.T) {
	d := formatted(t, "a", "b")
	a := replicaOn(t, d, "a")
	write(t, a, 1)
	want := bytes.Repeat([]byte("0123456"), 1<<20)[:a.Log.Status().CheckpointLimit]
	for range areas {
		out, err := a.Log.BeginCheckpoint(1)
		rig.Must(t, err)
		_, err = out.Write(want)
		rig.Must(t, errors.Join(err, out.Commit()))
	}
	b := replicaOn(t, d, "b")
	var got []byte
	_, err := b.Log.LoadCheckpoint(t.Context(), func(in io.Reader) (err error) {
		got, err = io.ReadAll(in)
		return err
	})
	if err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read %d of %d bytes: %v", len(got), len(want), err)
	}
}

func TestManyEpochsAskForACheckpointInTime(t *testing.T) {
	d := formatted(t, "a", "b")
	pair := []*journaltest.Replica{replicaOn(t, d, "a"), replicaOn(t, d, "b")}
	for i := range 3 * maxChain {
		r := pair[i%2]
		write(t, r, 1)
		if st := r.Log.Status(); st.LogBytes >= st.LogLimit/2 {
			rig.Must(t, r.Checkpoint())
		}
	}
	fresh := replicaOn(t, d, "a")
	write(t, fresh)
	if len(fresh.History) != 3*maxChain {
		t.Fatalf("%d of %d records are left", len(fresh.History), 3*maxChain)
	}
}

func TestTwinIsNoticed(t *testing.T) {
	d := formatted(t, "a", "b")
	first := replicaOn(t, d, "a")
	term := write(t, first, 1)
	second := replicaOn(t, d, "a")
	write(t, second, 2)
	if _, err := term.Append(t.Context(), []byte("late")); !errors.Is(err, journal.ErrTwin) {
		t.Fatalf("the first daemon's append gives %v", err)
	}
	if _, err := first.Log.Claim(t.Context(), journal.Claim{Over: 99}); !errors.Is(err, journal.ErrTwin) {
		t.Fatalf("the first daemon's claim gives %v", err)
	}
	b := replicaOn(t, d, "b")
	rig.Must(t, b.CatchUp(t.Context()))
	wantHistory(t, b.History, second.History)
}

func TestJournalCarriesOnFromABase(t *testing.T) {
	old := replicaOn(t, formatted(t, "a", "b"), "a")
	write(t, old, 1, 2, 3)
	rig.Must(t, old.Checkpoint())
	spec := specFor("mdt0", "b", "c")
	spec.Base = &journal.Base{Epoch: 7, Index: old.Index(), Checkpoint: func(w io.Writer) error {
		_, err := old.Log.LoadCheckpoint(t.Context(), func(in io.Reader) error {
			_, err := io.Copy(w, in)
			return err
		})
		return err
	}}
	d := simdisk.New(spec.Size)
	rig.Must(t, Format(&simdisk.Host{Disk: d}, spec))

	c := replicaOn(t, d, "c")
	if term := write(t, c, 4); term.Epoch() <= 7 || term.Start() != 3 {
		t.Fatalf("epoch %d starts after record %d", term.Epoch(), term.Start())
	}
	b := replicaOn(t, d, "b")
	rig.Must(t, b.CatchUp(t.Context()))
	wantHistory(t, b.History, append(old.History, c.History[3]))
}

func TestRetiredJournalServesNoMore(t *testing.T) {
	dev := &simdisk.Host{Disk: formatted(t, "a", "b")}
	a := replicaOn(t, dev.Disk, "a")
	term := write(t, a, 1, 2)
	standby := replicaOn(t, dev.Disk, "b")
	offline := Options{ClusterID: clusterID, Target: "mdt0", Offline: true}
	log, err := Open(dev, offline)
	rig.Must(t, err)
	rig.Must(t, log.Retire("larger.img"))

	if _, err := openAs(dev, "b"); err == nil || !strings.Contains(err.Error(), "moved to larger.img") {
		t.Fatalf("opening it gives %v", err)
	}
	log, err = Open(dev, offline)
	rig.Must(t, err)
	reader := &journaltest.Replica{Log: log}
	rig.Must(t, reader.CatchUp(t.Context()))
	wantHistory(t, reader.History, a.History)

	_, appended := term.Append(t.Context(), []byte("late"))
	_, claimed := standby.Log.Claim(t.Context(), journal.Claim{Over: 99})
	for what, err := range map[string]error{"an append": appended, "a claim": claimed, "following": standby.CatchUp(t.Context())} {
		if err == nil || !strings.Contains(err.Error(), "moved to larger.img") {
			t.Errorf("%s by a daemon that had it open gives %v", what, err)
		}
	}
}

func TestReformattingEndsATermThatWasOpen(t *testing.T) {
	dev := &simdisk.Host{Disk: formatted(t, "a", "b")}
	term := write(t, replicaOn(t, dev.Disk, "a"), 1)
	spec := specFor("mdt0", "a", "b")
	spec.Salt++
	rig.Must(t, Reformat(dev, spec))
	if _, err := term.Append(t.Context(), []byte("late")); err == nil {
		t.Error("a record of the old journal was acknowledged")
	}
	fresh := replicaOn(t, dev.Disk, "b")
	if write(t, fresh, 1); len(fresh.History) != 1 {
		t.Errorf("the new journal holds %d records, want 1", len(fresh.History))
	}
}

func TestRetiringNoticesARecordThatTheCopyLacks(t *testing.T) {
	for late, want := range map[bool]error{false: nil, true: errOvertaken} {
		dev := &simdisk.Host{Disk: formatted(t, "a", "b")}
		term := write(t, replicaOn(t, dev.Disk, "a"), 1, 2)
		log, err := Open(dev, Options{ClusterID: clusterID, Target: "mdt0", Offline: true})
		rig.Must(t, err)
		rig.Must(t, (&journaltest.Replica{Log: log}).CatchUp(t.Context()))
		if late {
			_, err := term.Append(t.Context(), []byte("late"))
			rig.Must(t, err)
		}
		if err := log.RetireAsRead(t.Context(), "larger.img"); !errors.Is(err, want) {
			t.Errorf("with a late record %v, retiring gives %v, want %v", late, err, want)
		}
	}
}

func TestBoardCarriesEachMembersLatestPacket(t *testing.T) {
	d := formatted(t, "a", "b", "c")
	board := func(member string) *Board { return replicaOn(t, d, member).Log.(*Log).Board() }
	largest := bytes.Repeat([]byte{7}, 4000)
	rig.Must(t, errors.Join(board("a").Post([]byte("old")), board("a").Post(largest), board("b").Post([]byte("b"))))
	got, err := board("c").Read()
	if err != nil || len(got) != 2 || !bytes.Equal(got["a"], largest) || string(got["b"]) != "b" {
		t.Fatalf("read %q, %v", got, err)
	}
}
