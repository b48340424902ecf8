package target

import (
	"time"

	"hamds/internal/wire"
)

// lastAlive places the journal's latest record on this node's monotonic clock, so that
// the length of an outage rests neither on two clocks agreeing nor on one being left alone.
//
// A record was written no later than it arrived, and as long after the one before as
// their stamps say. The earlier of the two tends to the true time, however late records
// are read. A step of the writer's clock spoils only the second.
type lastAlive struct {
	// at is zero until a record has come while this node was following.
	at    time.Time
	stamp int64
	epoch uint64
	// following is when this node first reached the journal's end.
	following time.Time
}

// drift is one part in this many: more than two clocks' rates differ by.
const drift = 1000

func (l *lastAlive) saw(epoch uint64, record []byte) {
	if l.following.IsZero() {
		return
	}
	stamp, _ := wire.Glance(record)
	at, since := time.Now(), time.Duration(stamp-l.stamp)
	if expected := l.at.Add(since + since/drift); !l.at.IsZero() && epoch == l.epoch && since >= 0 && expected.Before(at) {
		at = expected
	}
	l.at, l.stamp, l.epoch = at, stamp, epoch
}

// wrote notes a record of this node's own.
func (l *lastAlive) wrote(at time.Time) { l.at, l.epoch = at, 0 }

// moment returns when the record with that stamp, the latest, was written, and whether
// this node was there to see it. If not, only the wall clocks can tell.
func (l *lastAlive) moment(stamp int64) (at time.Time, witnessed bool) {
	if !l.at.IsZero() {
		return l.at, true
	}
	now := time.Now()
	ago := max(now.Sub(time.Unix(0, stamp)), 0)
	if !l.following.IsZero() {
		ago = max(ago, now.Sub(l.following))
	}
	return now.Add(-ago), false
}
