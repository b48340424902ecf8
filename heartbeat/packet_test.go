package heartbeat

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/internal/rig"
	"hamds/internal/wire"
)

func signed(body []byte) []byte {
	return append(slices.Clone(body), newCodec(testKey, testCluster).sign(body)...)
}

func TestLargestPacketFitsABlock(t *testing.T) {
	o := DetectorOptions{Key: testKey, Boot: math.MaxUint64, ConfigHash: math.MaxUint64, Timing: profile(t, "fast")}
	for i := range maxNodes {
		o.Nodes = append(o.Nodes, fmt.Sprintf("%0*d", maxName, i))
	}
	o.Self = o.Nodes[0]
	d, err := NewDetector(o, 0)
	rig.Must(t, err)
	rig.Must(t, d.AddBoard(0, onDisk.Board, o.Nodes))
	report := Report{
		Role: 255, Fault: 255, Ready: true, Offer: o.Self,
		Epoch: math.MaxUint64, Index: math.MaxUint64, Accept: math.MaxUint64, Flags: math.MaxUint32,
	}
	for i := range maxTargets {
		report.Target = fmt.Sprint("mdt", i)
		_, err := d.Publish(report)
		rig.Must(t, err)
	}
	report.Target = "extra"
	_, err = d.Publish(report)
	wantError(t, err, "limit of 64")

	d.sequence, d.linkDown = math.MaxUint64-1, true
	for _, p := range d.peers {
		p.heard, p.said, p.echo = true, &wire.Beat{}, echo{sent: maxClock}
		for boot := range uint64(2 * maxCandidates) {
			p.candidates.add(echo{boot: boot, sent: maxClock, seen: maxClock})
		}
		p.shortcut.state = shortcutUnanswered
	}
	packets := d.Tick(maxClock).Packets
	if len(packets) != maxNodes {
		t.Fatalf("got %d packets", len(packets))
	}
	for _, p := range packets {
		if _, err := Inspect(testKey, o.Cluster, p.Data); err != nil {
			t.Fatal(err)
		}
	}
	t.Logf("the board's packet has %d bytes", len(packets[maxNodes-1].Data))
}

func TestPairsPacketSuitsTheSerialLine(t *testing.T) {
	w := newWorld(t, profile(t, "standard"), []string{"serial"}, "mds1", "mds2").bootAll()
	for _, h := range w.hosts {
		h.detector.SetConfigHash(1)
		_, err := h.detector.Publish(Report{Target: "mdt0", Role: Active, Epoch: 100, Index: 1 << 30})
		rig.Must(t, err)
	}
	w.run(10 * time.Minute)
	if size := len(w.tape[len(w.tape)-1].Data); size > 125 {
		t.Fatalf("a beat has %d bytes", size)
	}
}

func TestRejectionsNameTheirCause(t *testing.T) {
	ours := newCodec(testKey, testCluster)
	good := ours.seal(&wire.Beat{Sender: "b", Boot: 5, Sequence: 6, Flags: flagLeaving})
	if origin, err := Inspect(testKey, testCluster, good); err != nil || origin != (Origin{"b", 5, 6, true}) {
		t.Fatalf("got %+v, %v", origin, err)
	}
	d := newTestDetector(t, "a", 1, 0)
	for name, c := range map[string]struct {
		packet []byte
		want   error
	}{
		"empty":         {nil, errMalformed},
		"too long":      {signed(make([]byte, maxPacket)), errMalformed},
		"new version":   {signed([]byte{packetVersion + 1}), errMalformed},
		"not protobuf":  {signed([]byte{packetVersion, 0xff}), errMalformed},
		"no sender":     {ours.seal(&wire.Beat{}), errMalformed},
		"ragged":        {ours.seal(&wire.Beat{Sender: "b", Target: []uint32{1}}), errMalformed},
		"huge time":     {ours.seal(&wire.Beat{Sender: "b", Sent: math.MaxUint64}), errMalformed},
		"cut short":     {good[:len(good)-1], errUnauthenticated},
		"other key":     {newCodec([]byte(strings.Repeat("k", 32)), testCluster).seal(&wire.Beat{Sender: "b"}), errUnauthenticated},
		"other cluster": {newCodec(testKey, [16]byte{9}).seal(&wire.Beat{Sender: "b"}), errOtherCluster},
		"stranger":      {ours.seal(&wire.Beat{Sender: "z"}), errOtherCluster},
	} {
		if err := d.Receive(0, onNetwork, c.packet); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
	wantError(t, d.Receive(0, onSerial, good), "does not lead to")
	if got, want := d.View(0).Rejected, (Rejected{Malformed: 8, Unauthenticated: 2, OtherCluster: 2}); got != want {
		t.Errorf("counted %+v, want %+v", got, want)
	}
}

// FuzzPacket signs its input, to reach the parser behind the authentication.
func FuzzPacket(f *testing.F) {
	a, b := newTestDetector(f, "a", 1, 0), newTestDetector(f, "b", 2, 0)
	_, err := b.Publish(Report{Target: "mdt0", Offer: "a"})
	rig.Must(f, err)
	converse(a, 0, b, 0)
	seed := b.Tick(time.Second).Packets[0].Data
	f.Add(seed[:len(seed)-macSize])
	f.Fuzz(func(t *testing.T, body []byte) {
		d := newTestDetector(t, "a", 1, 0)
		rig.Must(t, d.SetTargets([]string{"mdt0"}))
		if err := d.Receive(time.Second, onNetwork, append(slices.Clone(body), make([]byte, macSize)...)); err == nil {
			t.Fatal("an unsigned packet was accepted")
		}
		rejected := d.Receive(time.Second, onNetwork, signed(body)) != nil
		out := d.Tick(time.Second)
		if p := d.View(time.Second).Peers[0]; p.Silence < 0 || rejected && p.Heard || out.Deadline <= time.Second {
			t.Fatalf("rejected %v, deadline %v, peer %+v", rejected, out.Deadline, p)
		}
		for _, p := range out.Packets {
			_, err := Inspect(testKey, testCluster, p.Data)
			rig.Must(t, err)
		}
	})
}

func FuzzFrameAfterNoise(f *testing.F) {
	f.Add([]byte{frameEscape}, []byte{frameMark, frameEscape, 0}, uint8(1))
	f.Add(bytes.Repeat([]byte{1}, 3*maxFrame), bytes.Repeat([]byte{frameMark}, maxPacket), uint8(200))
	f.Add(appendFrame(nil, []byte("cut short"))[:7], []byte("x"), uint8(0))
	f.Fuzz(func(t *testing.T, noise, packet []byte, chunk uint8) {
		var frames deframer
		var last []byte
		for piece := range slices.Chunk(appendFrame(slices.Clone(noise), packet), int(chunk)+1) {
			frames.feed(piece, func(found []byte, _ error) { last = slices.Clone(found) })
			if len(frames.frame) > maxFrame {
				t.Fatalf("%d bytes are held", len(frames.frame))
			}
		}
		if len(packet) > maxPacket {
			packet = nil
		}
		if !bytes.Equal(last, packet) {
			t.Fatalf("got %x, want %x", last, packet)
		}
	})
}

func TestEveryFlippedBitSpoilsItsFrame(t *testing.T) {
	line := appendFrame(nil, []byte{1, frameMark, 2, frameEscape, 3})
	for bit := range 8 * len(line) {
		damaged := slices.Clone(line)
		damaged[bit/8] ^= 1 << (bit % 8)
		new(deframer).feed(append(damaged, frameMark), func(packet []byte, err error) {
			if err == nil {
				t.Errorf("with bit %d flipped, got %x", bit, packet)
			}
		})
	}
}
