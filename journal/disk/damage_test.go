package disk

import (
	"errors"
	"slices"
	"testing"

	"hamds/internal/blockdev"
	"hamds/internal/rig"
	"hamds/internal/simdisk"
	"hamds/journal"
	"hamds/journal/internal/journaltest"
)

func spoil(d *simdisk.Disk, off int64, size int, how func([]byte)) {
	data := make([]byte, size)
	d.Peek(data, off)
	how(data)
	d.Poke(data, off)
}

func flip(data []byte) { data[len(data)/3] ^= 0x10 }
func zero(data []byte) { clear(data) }

// recoverOrStop returns the history that a fresh node would serve, or the damage
// that stops it.
func recoverOrStop(t testing.TB, d *simdisk.Disk) ([]journaltest.Entry, *journal.DamageError) {
	t.Helper()
	log, err := openAs(&simdisk.Host{Disk: d}, "b")
	r := &journaltest.Replica{Log: log}
	if err == nil {
		_, err = r.TakeOver(t.Context())
	}
	damage, damaged := errors.AsType[*journal.DamageError](err)
	if !damaged {
		rig.Must(t, err)
	}
	return r.History, damage
}

// Damage to any one block that was ever written is either harmless or reported.
// Damage to a record that no checkpoint covers is always reported, even in the last.
func TestDamageIsNeverPassedOver(t *testing.T) {
	d := formatted(t, "a", "b")
	var written, uncovered []int64
	host := &simdisk.Host{Disk: d, Before: func(op simdisk.Op) error {
		for off := op.Offset; op.Kind == simdisk.Write && off < op.Offset+int64(len(op.Data)); off += blockSize {
			written = append(written, off)
		}
		return nil
	}}
	logA, errA := openAs(host, "a")
	logB, errB := openAs(host, "b")
	rig.Must(t, errors.Join(errA, errB))
	a, b := &journaltest.Replica{Log: logA}, &journaltest.Replica{Log: logB}
	write(t, a, 10, 9000)
	rig.Must(t, a.Checkpoint())
	covered := len(written)
	write(t, a, 10)
	write(t, b, 9000, 10)
	write(t, a, 10, 9000, 10)
	for _, off := range written[covered:] {
		if off >= logA.laneAt(0) {
			uncovered = append(uncovered, off)
		}
	}

	for _, block := range slices.Compact(slices.Sorted(slices.Values(append(written, 0, blockSize)))) {
		for name, harm := range map[string]struct {
			offset int64
			size   int
			how    func([]byte)
		}{
			"a flipped bit": {0, sectorSize, flip}, "a flipped bit in the last sector": {blockSize - sectorSize, sectorSize, flip},
			"a zeroed sector": {0, sectorSize, zero}, "a zeroed block": {0, blockSize, zero},
		} {
			damaged := d.Clone()
			spoil(damaged, block+harm.offset, harm.size, harm.how)
			history, damage := recoverOrStop(t, damaged)
			switch {
			case slices.Contains(uncovered, block) && (damage == nil || damage.Offset != block+harm.offset):
				t.Errorf("%s at %d, in an acknowledged record, is reported as %v", name, block+harm.offset, damage)
			case !slices.Contains(uncovered, block) && (damage != nil || !slices.Equal(history, a.History)):
				t.Errorf("%s at %d, for which there is another copy, leaves %d of %d records: %v", name, block, len(history), len(a.History), damage)
			}
		}
	}
	if len(uncovered) != 10 {
		t.Fatalf("%d blocks hold the records after the checkpoint, want 10", len(uncovered))
	}
}

func TestLostWriteIsDamage(t *testing.T) {
	d := formatted(t, "a", "b")
	a := replicaOn(t, d, "a")
	term := write(t, a, 10)
	before := d.Clone()
	hole := a.Log.(*Log).positionAt(0, a.Log.(*Log).loaded.position)
	for range 2 {
		_, err := a.Append(t.Context(), term, []byte("x"))
		rig.Must(t, err)
	}
	spoil(d, hole, blockSize, func(data []byte) { before.Peek(data, hole) })
	if _, damage := recoverOrStop(t, d); damage == nil || damage.Offset != hole {
		t.Fatalf("a write that the disk dropped at %d is reported as %v", hole, damage)
	}
}

func TestDamagedCheckpointStopsOnceTheLaneIsReused(t *testing.T) {
	d := formatted(t, "a", "b")
	a := replicaOn(t, d, "a")
	write(t, a, slices.Repeat([]int{200_000}, 14)...)
	log := a.Log.(*Log)
	newest := log.newest(log.view)
	off := log.areaAt(newest.member, newest.Area)
	spoil(d, off, sectorSize, func(data []byte) { data[chunkHead] ^= 1 })
	if _, damage := recoverOrStop(t, d); damage == nil || damage.Offset != off {
		t.Fatalf("damage to the checkpoint at %d is reported as %v", off, damage)
	}

	// A node that still has the state mends it.
	write(t, a, 1)
	rig.Must(t, a.Checkpoint())
	history, damage := recoverOrStop(t, d)
	if damage != nil {
		t.Fatal(damage)
	}
	wantHistory(t, history, a.History)
}

func TestDamageToBothCopiesIsReported(t *testing.T) {
	d := formatted(t, "a", "b")
	a := replicaOn(t, d, "a")
	write(t, a, 1)
	for _, off := range []int64{0, a.Log.(*Log).slotAt(0, 0)} {
		damaged := d.Clone()
		spoil(damaged, off, blockSize, flip)
		spoil(damaged, off+blockSize, blockSize, flip)
		if _, damage := recoverOrStop(t, damaged); damage == nil || damage.Offset != off {
			t.Errorf("damage at %d is reported as %v", off, damage)
		}
	}
}

func TestCutDeviceIsReported(t *testing.T) {
	header := make([]byte, copies*blockSize)
	formatted(t, "a", "b").Peek(header, 0)
	cut := simdisk.New(1 << 20)
	cut.Poke(header, 0)
	if _, damage := recoverOrStop(t, cut); damage == nil || damage.Offset != 1<<20 {
		t.Fatalf("got %v", damage)
	}
}

// FuzzControlBlocks gives the header or a slot any payload under a valid
// checksum. Whatever comes of it, nothing is read or written off the device, and
// no record is made up.
func FuzzControlBlocks(f *testing.F) {
	d := formatted(f, "a", "b")
	a := replicaOn(f, d, "a")
	write(f, a, 10, 9000)
	rig.Must(f, a.Checkpoint())
	write(f, a, 10)
	l := a.Log.(*Log).layout
	place := func(header bool, which int) (int64, uint64) {
		if header {
			return l.at(uint64(which)), 0
		}
		return l.slotAt(0, which), l.seed(l.slotAt(0, which))
	}
	block := blockdev.Buffer(blockSize)
	for _, header := range []bool{true, false} {
		off, seed := place(header, 0)
		d.Peek(block, off)
		payload, err := unseal(block, seed)
		rig.Must(f, err)
		f.Add(header, slices.Clone(payload))
	}
	f.Fuzz(func(t *testing.T, header bool, payload []byte) {
		forged := d.Clone()
		for which := range copies {
			if off, seed := place(header, which); seal(block, payload, seed) == nil {
				forged.Poke(block, off)
			}
		}
		log, err := openAs(&simdisk.Host{Disk: forged}, "b")
		if err != nil {
			return
		}
		_, _ = log.Read(t.Context(), 0, func(r journal.Record) error {
			if !slices.Contains(a.History, journaltest.EntryOf(r.Index, r.Data)) {
				t.Errorf("record %d was never written", r.Index)
			}
			return nil
		})
		_, _ = log.Claim(t.Context(), journal.Claim{Over: log.Status().Epoch})
	})
}

// FuzzLane overwrites part of a lane. Recovery either stops or loses nothing.
func FuzzLane(f *testing.F) {
	d := formatted(f, "a", "b")
	a := replicaOn(f, d, "a")
	write(f, a, 10, 9000, 10)
	lane := a.Log.(*Log).laneAt(0)
	const span = 8 * blockSize
	f.Add(uint16(0), []byte{1})
	f.Add(uint16(5*blockSize+30), []byte("garbage in the free part"))
	f.Fuzz(func(t *testing.T, at uint16, garbage []byte) {
		damaged := d.Clone()
		spoil(damaged, lane, span, func(data []byte) { copy(data[at%span:], garbage) })
		if history, damage := recoverOrStop(t, damaged); damage == nil {
			wantHistory(t, history, a.History)
		}
	})
}
