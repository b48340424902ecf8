package heartbeat

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"hamds/internal/cable"
	"hamds/internal/rig"
)

func wireSerial(t *testing.T, a, b *Options) (plug func() *cable.Cable) {
	dir := t.TempDir()
	a.Serial = &Serial{Device: filepath.Join(dir, "a"), Peer: "b"}
	b.Serial = &Serial{Device: filepath.Join(dir, "b"), Peer: "a"}
	return func() *cable.Cable {
		c, err := cable.New(a.Serial.Device, b.Serial.Device)
		rig.Must(t, err)
		t.Cleanup(func() { rig.Must(t, c.Close()) })
		return c
	}
}

func TestSerialLineSurvivesItsFaults(t *testing.T) {
	optionsA, optionsB := pairOptions(t, brisk)
	plug := wireSerial(t, &optionsA, &optionsB)
	a, b := start(t, optionsA), start(t, optionsB)
	a.awaitCause(SerialSilent)
	line := plug()
	a.awaitHealth()

	line.Inject(bytes.Repeat([]byte("noise~}"), 2000))
	rig.Eventually(t, "noise is counted", func() bool { return a.View().Rejected.Malformed > 0 })

	line.Hold()
	a.awaitCause(SerialSilent)
	stale := a.View().Rejected.Stale
	// By the time that the peer is down too, the first held frames are too old.
	b.Mute(KindNetwork, true)
	a.awaitCause(Silent)
	line.Release()
	rig.Eventually(t, "old frames are counted", func() bool { return a.View().Rejected.Stale > stale })
	a.awaitCause(NetworkSilent)
	b.Mute(KindNetwork, false)

	rig.Must(t, line.Close())
	a.awaitCause(SerialSilent)
	plug()
	a.awaitHealth()

	b.stop()
	optionsB.Boot++
	start(t, optionsB).awaitHealth()
}

func TestSerialLockDiesWithItsHolder(t *testing.T) {
	var a, b Options
	wireSerial(t, &a, &b)()
	port, err := openSerial(a.Serial.Device, defaultBaud)
	rig.Must(t, err)
	defer port.Close()
	rig.Must(t, control(port, func(fd int) error {
		exclusive, err := unix.IoctlGetInt(fd, unix.TIOCGEXCL)
		if exclusive != 0 {
			t.Error("TIOCEXCL is set, and would outlive a killed daemon")
		}
		return err
	}))
	_, err = openSerial(a.Serial.Device, defaultBaud)
	wantError(t, err, "another process holds it")
}

func TestSerialKeepsToTheBaudRate(t *testing.T) {
	options, far := pairOptions(t, brisk)
	wireSerial(t, &options, &far)()
	options.Serial.Baud = 9600
	port, err := os.OpenFile(far.Serial.Device, os.O_RDWR|unix.O_NOCTTY, 0)
	rig.Must(t, err)
	defer port.Close()
	rig.Must(t, port.SetReadDeadline(time.Now().Add(rig.Patience)))

	began := time.Now()
	m := start(t, options)
	buffer := make([]byte, maxFrame)
	for total, epoch := 0, uint64(1); total < 800; epoch++ {
		m.Publish(Report{Target: "mdt0", Epoch: epoch})
		n, err := port.Read(buffer)
		rig.Must(t, err)
		total += n
		// A slow machine only makes this easier to meet.
		if allowed := 200 + int(time.Since(began).Seconds()*9600/bitsPerByte); total > allowed {
			t.Fatalf("%d bytes were written, and the line can have carried %d", total, allowed)
		}
	}
}

func TestHungDiskHoldsUpNothing(t *testing.T) {
	optionsA, optionsB := pairOptions(t, brisk)
	first := newDisk().share("mdt0", &optionsA, &optionsB)
	second := newDisk().share("mdt1", &optionsA, &optionsB)
	a, b := start(t, optionsA), start(t, optionsB)
	a.awaitHealth()

	first.gate.Lock()
	defer first.gate.Unlock()
	b.Mute(KindNetwork, true)
	a.await("the other board answer", func(p Peer) bool { return p.Verdict == Network && p.Channels[KindDisk] })
	b.Mute(KindNetwork, false)

	second.gate.Lock()
	defer second.gate.Unlock()
	a.awaitCause(DiskSilent)
	b.stop()
	a.awaitCause(SaidGoodbye)
}

func TestTwinShowsOnTheBoard(t *testing.T) {
	options, twinOptions := pairOptions(t, brisk)
	twinOptions.Self, twinOptions.Boot = "a", 7
	twinOptions.Nodes = []Node{{"a", freeAddress(t, "127.0.0.3")}, options.Nodes[1]}
	disk := newDisk().share("mdt0", &options, &twinOptions)

	predecessor := start(t, options)
	predecessor.awaitCause(Silent)
	predecessor.stop()
	left, err := memoryBoard{disk, "a"}.Read()
	rig.Must(t, err)
	if origin, err := Inspect(testKey, testCluster, left["a"]); err != nil || !origin.Leaving || origin.Boot != options.Boot {
		t.Fatalf("the block holds %+v, %v", origin, err)
	}

	options.Boot++
	older := start(t, options)
	older.await("its peer down", func(p Peer) bool {
		if older.View().Twin {
			t.Fatal("a predecessor's block passed for a twin")
		}
		return p.Verdict == PeerDown
	})
	younger := start(t, twinOptions)
	rig.Eventually(t, "each knows which is the younger", func() bool {
		o, y := older.View(), younger.View()
		return o.Twin && y.Twin && o.Uptime > o.TwinUptime && y.Uptime < y.TwinUptime
	})
	younger.stop()
	rig.Eventually(t, "the twin is forgotten", func() bool { return !older.View().Twin })
}

func TestTwinShowsOnTheNetwork(t *testing.T) {
	options, twinOptions := pairOptions(t, brisk)
	twinOptions.Self = "a"
	twinOptions.Nodes = []Node{{"a", options.Nodes[1].Address}, {"b", options.Nodes[0].Address}}
	options.Nodes = options.Nodes[:1]
	one, other := start(t, options), start(t, twinOptions)
	rig.Eventually(t, "each sees the other", func() bool { return one.View().Twin && other.View().Twin })
}
