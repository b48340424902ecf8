package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"filippo.io/age"

	"hamds/backup"
	"hamds/backup/layout"
	"hamds/backup/store"
	"hamds/backup/store/storetest"
	"hamds/internal/rig"
)

// The destinations are in memory, and slow enough that their limits are all that counts.
const (
	spreadOver  = 8
	spreadRate  = 1 << 20
	spreadBlock = 32 << 10
	spreadBytes = 24 << 20
)

// A spreadBackup is one backup of bytes that do not compress.
type spreadBackup struct {
	b     *testing.B
	key   *age.X25519Identity
	disks []*storetest.Fake
	// stored is its size before the layout adds to that.
	stored int64
	// released is when the source had been read to its end, and written when all copies were made.
	released, written time.Duration
}

// repository has that many destinations at half speed, as far apart as can be. It also
// returns the sum of their rates.
func (s *spreadBackup) repository(slow int) (r *backup.Repository, sum float64) {
	r = &backup.Repository{Cluster: "bench", Target: "mdt0", Source: backup.SourceCommand, Key: s.key}
	var halved layout.Set
	for i := range slow {
		halved |= 1 << (i * spreadOver / slow)
	}
	for i, disk := range s.disks {
		rate := int64(spreadRate)
		if halved.Has(i) {
			rate /= 2
		}
		r.Destinations, sum = append(r.Destinations, store.Limit(disk, store.NewLimiter(rate))), sum+float64(rate)
	}
	return r, sum
}

func spreadBy(b *testing.B, l layout.Layout) *spreadBackup {
	key, err := age.GenerateX25519Identity()
	rig.Must(b, err)
	s, content := &spreadBackup{b: b, key: key}, make([]byte, spreadBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	for i := range spreadOver {
		s.disks = append(s.disks, storetest.Memory(fmt.Sprint("disk", i)))
	}
	r, _ := s.repository(0)
	began := time.Now()
	catalog, err := r.Survey(b.Context(), false)
	rig.Must(b, err)
	made, faults, err := catalog.Save(b.Context(), backup.Plan{
		Layout: l, BlockSize: spreadBlock,
		Begin:    func() (backup.Point, io.Reader, error) { return backup.Point{}, bytes.NewReader(content), nil },
		Progress: func(int) { s.released = time.Since(began) },
	})
	rig.Must(b, errors.Join(append(faults, err)...))
	s.stored, s.written = made.StoredBytes, time.Since(began)
	return s
}

// space returns what the destinations hold, for each byte of the content.
func (s *spreadBackup) space() float64 {
	held := 0
	for _, disk := range s.disks {
		for _, object := range disk.Objects() {
			held += len(object)
		}
	}
	return float64(held) / spreadBytes
}

type restored struct {
	backup.Report
	seconds, percentOfIdeal float64
}

// restore is timed from the search for the backup to the check of its checksum.
func (s *spreadBackup) restore(slow int) restored {
	r, rate := s.repository(slow)
	began := time.Now()
	catalog, err := r.Survey(s.b.Context(), true)
	rig.Must(s.b, err)
	content, err := catalog.Open(s.b.Context(), catalog.Backups[0], backup.ReadOptions{})
	rig.Must(s.b, err)
	_, err = io.Copy(io.Discard, content)
	rig.Must(s.b, err)
	report, seconds := content.Close(), time.Since(began).Seconds()
	return restored{report, seconds, 100 * float64(s.stored) / rate / seconds}
}

func BenchmarkLayouts(b *testing.B) {
	of := func(kind string, groups, data int) layout.Layout {
		return layout.Layout{Type: kind, Destinations: spreadOver, Groups: groups, Data: data}
	}
	// With no parity, every block is cut across all destinations: that is plain striping.
	chained, coded, striped := of(layout.Chained, 1, 0), of(layout.Erasure, 1, 6), of(layout.Erasure, 1, spreadOver)
	backups, sound := map[layout.Layout]*spreadBackup{}, map[layout.Layout]restored{}
	for _, l := range []layout.Layout{
		of(layout.Mirror, 1, 0), of(layout.Mirror, 4, 0), chained, of(layout.Interleaved, 1, 0), of(layout.OSM, 1, 0), coded, of(layout.Erasure, 2, 3), striped,
	} {
		s := spreadBy(b, l)
		backups[l], sound[l] = s, s.restore(0)
		figure(fmt.Sprintf("Layout %v: write, source released, restore, space", l),
			fmt.Sprintf("%.1f s, %.1f s, %.1f s, %.2f×", s.written.Seconds(), s.released.Seconds(), sound[l].seconds, s.space()), "", true)
	}

	for slow := range spreadOver/2 + 1 {
		ours, plain := sound[chained], sound[striped]
		if slow > 0 {
			ours, plain = backups[chained].restore(slow), backups[striped].restore(slow)
		}
		figure(fmt.Sprintf("Chained restore, %d of %d at half speed, beside plain striping", slow, spreadOver),
			fmt.Sprintf("%.1f %% of the ideal beside %.1f %%", ours.percentOfIdeal, plain.percentOfIdeal), "≥ 90 %", ours.percentOfIdeal >= 90)
	}
	reads := sound[chained].Report
	second := 100 * float64(reads.Second) / float64(reads.First+reads.Second)
	figure("Chained restore, none slow: reads of second copies", fmt.Sprintf("%.1f %%", second), "< 2 %", second < 2)

	backups[coded].disks[3].SetFault(func(ctx context.Context, _, _ string) error {
		<-ctx.Done()
		return ctx.Err()
	})
	hung := backups[coded].restore(0).seconds
	ratio := hung / sound[coded].seconds
	figure(fmt.Sprintf("Restore of %v, one destination hung, beside none", coded),
		fmt.Sprintf("%.2f s beside %.2f s: %.2f×", hung, sound[coded].seconds, ratio), "≤ 1.2×", ratio <= 1.2)
}
