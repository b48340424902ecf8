package backup

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/backup/store"
)

func TestWrongKey(t *testing.T) {
	for _, marked := range []bool{true, false} {
		g := newRig(t, pair)
		b, right := g.full(noise(1, 100)), g.Key
		for _, f := range g.fakes {
			if !marked {
				g.remove(f, root+markerName)
			}
		}
		before := g.fakes[0].Objects()
		g.Key = newKey()
		_, err := g.restore(b.ID)
		names(t, err, "disk", "backup.key")
		_, _, err = g.attempt(t.Context(), noise(2, 100), 1)
		names(t, err, "disk0", "wrong key", "backup.key")
		names(t, g.NewShipper(tailOf(1, 1, 3)).Flush(t.Context()), "disk0", "wrong key")
		_, _ = g.Prune(t.Context(), lastOnly, time.Now().Add(365*day))
		if !maps.EqualFunc(g.fakes[0].Objects(), before, bytes.Equal) {
			t.Errorf("with the wrong key, disk0 came to hold %v", objects(g.fakes[0], ""))
		}
		g.Key = right
		g.mustRestore(b)
	}
}

func TestDamagedMarkerLocksNobodyOut(t *testing.T) {
	g := newRig(t, single)
	b, sound := g.full(noise(1, 100)), g.fakes[0].Objects()[root+markerName]
	for _, damaged := range []string{"", "{", "null", strings.Replace(string(sound), g.keyID(), "0123456789abcdef", 1)} {
		g.fakes[0].Set(root+markerName, []byte(damaged))
		g.mustRestore(b)
		if g.repair(b.ID); !bytes.Equal(g.fakes[0].Objects()[root+markerName], sound) {
			t.Errorf("%q is not repaired", damaged)
		}
	}
}

func TestEachBadObjectIsNamed(t *testing.T) {
	sound := newRig(t, single)
	sound.full(noise(1, 2*MinBlock))
	b := sound.increment(slices.Concat(noise(1, 2*MinBlock), noise(2, MinBlock)))
	for _, name := range objects(sound.fakes[0], "s/") {
		for how, spoil := range spoilers {
			g := sound.fork()
			spoil(g.fakes[0], name)
			_, err := g.restore(b.ID)
			if id, _, isManifest := parseManifestName(strings.TrimPrefix(name, root+"manifests/")); isManifest && how == "missing" {
				names(t, err, "no backup", id)
			} else if names(t, err, "disk0: "+name); !errors.Is(err, ErrDamaged) {
				t.Errorf("%s is %s: %v", name, how, err)
			}
		}
	}
}

func TestObjectsProveTheirNames(t *testing.T) {
	g := newRig(t, single)
	old, b := g.full(noise(1, 100)), g.full(noise(1, 100))
	for _, name := range objects(g.fakes[0], b.ID) {
		twin := g.fork()
		twin.fakes[0].Set(name, g.fakes[0].Objects()[strings.Replace(name, b.ID, old.ID, 1)])
		_, err := twin.restore(b.ID)
		names(t, err, name, "damaged")
	}
	for name, data := range g.fakes[0].Objects() {
		g.fakes[0].Set(strings.Replace(name, "/t/", "/other/", 1), data)
	}
	g.Target = "other"
	_, err := g.restore(b.ID)
	names(t, err, `of "t"`)
}

func TestCorruptBlockIsPassedOverAndReported(t *testing.T) {
	for _, l := range redundant {
		bubble(t, l.String(), func(t *testing.T) {
			g := newRig(t, l)
			b := g.full(g.spanning(1))
			victim := objects(g.fakes[0], "blocks/")[0]
			alter(g.fakes[0], victim)
			// Only a copy that is read can be found out, so this one must come first.
			for i, f := range g.fakes[1:] {
				g.Destinations[1+i] = store.Limit(f, store.NewLimiter(MinBlock))
			}
			report, err := g.restore(b.ID)
			g.must(err)
			c, b := g.find(b.ID)
			for _, faults := range [][]error{report.Faults, c.Scrub(t.Context(), b, nil)} {
				if names(t, errors.Join(faults...), "disk0: "+victim, "checksum"); len(faults) != 1 {
					t.Errorf("faults: %v", faults)
				}
			}
		})
	}
}

func TestVerifyRecordsOnlyDamage(t *testing.T) {
	sound := newRig(t, pair)
	parent, child := sound.full(noise(1, 100)), sound.increment(noise(2, 100))
	block := sound.blocksPath(parent.ID) + "/00000000"
	for _, test := range []struct {
		name    string
		spoil   func(*rig)
		outcome error
		fault   string
	}{
		{"both copies are altered", func(g *rig) { alter(g.fakes[0], block); alter(g.fakes[1], block) }, nil, block},
		{"the sound copy is out of reach", func(g *rig) { alter(g.fakes[0], block); g.fakes[1].SetFault(down) }, nil, ""},
		{"the parent is gone", func(g *rig) {
			for i, f := range g.fakes {
				g.remove(f, g.manifestPath(parent.ID, i))
			}
		}, nil, parent.ID},
		{"the parent is out of reach", func(g *rig) { g.remove(g.fakes[0], g.manifestPath(parent.ID, 0)); g.fakes[1].SetFault(down) }, nil, ""},
		{"the digest differs", func(*rig) {}, fmt.Errorf("%w: another digest", ErrDamaged), "another digest"},
		{"the host fails", func(*rig) {}, errors.New("no memory"), ""},
	} {
		g := sound.fork()
		test.spoil(g)
		c, b := g.find(child.ID)
		if c.Verify(t.Context(), b, nil, func(io.Reader) error { return test.outcome }) == nil {
			t.Errorf("%s: it is verified", test.name)
		}
		if _, b = g.find(child.ID); b.Good() != (test.fault == "") || !strings.Contains(b.Fault, test.fault) {
			t.Errorf("%s: the manifest says %q", test.name, b.Fault)
		}
	}
}

func TestVerifyBringsNoPrunedBackupBack(t *testing.T) {
	g := newRig(t, single)
	c, b := g.find(g.full(noise(1, 100)).ID)
	g.full(noise(2, 100))
	err := c.Verify(t.Context(), b, nil, func(content io.Reader) error {
		_, err := io.ReadAll(content)
		g.prune(lastOnly)
		return err
	})
	if left := objects(g.fakes[0], b.ID); !errors.Is(err, ErrUnrecorded) || len(left) > 0 {
		t.Errorf("%v, and %v is left", err, left)
	}
}

func TestNewerFormatIsLeftAlone(t *testing.T) {
	g := newRig(t, single)
	newer := g.full(noise(1, 100))
	newer.Version++
	g.must(g.writeManifest(t.Context(), newer.Manifest, g.Destinations)[0])
	g.full(noise(2, 100))
	_, err := g.restore(newer.ID)
	if names(t, err, newer.ID, "version 2", "upgrade"); errors.Is(err, ErrDamaged) {
		t.Error("it passes for damage")
	}
	_, err = g.Prune(t.Context(), lastOnly, time.Now().Add(365*day))
	if g.must(err); len(objects(g.fakes[0], newer.ID)) != 2 {
		t.Error("it was pruned")
	}
	g.fakes[0].Set(root+markerName, []byte(`{"version": 2}`))
	_, err = g.Survey(t.Context(), false)
	names(t, err, "disk0", markerName, "upgrade")
}
