package backup

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"filippo.io/age"

	"hamds/backup"
	"hamds/backup/store/storetest"
	"hamds/internal/pki"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/journal/disk"
)

// refuse checks that a restore fails with each of the parts, and makes no journal.
func (s *site) refuse(parts ...string) testbed.Result {
	s.t.Helper()
	r := s.tryRestore("latest")
	expect(s.t, r, 1, parts...)
	if _, err := os.Stat(s.DevicePath(only)); !errors.Is(err, fs.ErrNotExist) {
		s.t.Fatalf("a restore that failed has left a journal (%v)", err)
	}
	return r
}

// swap gives a file other content, or none if change returns nil, until undo.
func swap(t *testing.T, path string, change func([]byte) []byte) (undo func()) {
	t.Helper()
	old, err := os.ReadFile(path)
	rig.Must(t, err)
	rig.Must(t, os.Remove(path))
	if changed := change(slices.Clone(old)); changed != nil {
		rig.Must(t, os.WriteFile(path, changed, 0o600))
	}
	return func() { rig.Must(t, os.WriteFile(path, old, 0o600)) }
}

// hide moves a directory away until undo.
func hide(t *testing.T, path string) (undo func()) {
	t.Helper()
	aside := filepath.Join(t.TempDir(), "aside")
	rig.Must(t, os.Rename(path, aside))
	return func() { rig.Must(t, os.Rename(aside, path)) }
}

func missing([]byte) []byte  { return nil }
func cut(data []byte) []byte { return data[:len(data)/2] }

func altered(data []byte) []byte {
	data[len(data)/2] ^= 1
	return data
}

func TestDamagedObjectsAreNamed(t *testing.T) {
	t.Parallel()
	s := start(t, testbed.Options{FullSpeed: true})
	s.fill(only, 1)
	full := s.backUp("--full")
	s.fill(only, 1)
	increment, shipment := s.backUp(), s.Shipment(only)
	s.waitShipped(shipment)
	earlier := len(s.objects(backup.SourceState, "journal/[0-9a-f]*"))
	s.fill(only, 1)
	s.waitShipped(shipment)
	source := s.waitShipped(shipment)
	shown := regexp.MustCompile(`Backups: the last verified is \d.* old`)
	s.Eventually("the status has the age of the backup", func() bool { return shown.MatchString(s.Ctl("status").Stdout) })
	s.Destroy()

	object := func(pattern string) string { return s.objects(backup.SourceState, pattern)[0] }
	segment, newest := s.objects(backup.SourceState, "journal/[0-9a-f]*")[earlier], object("manifests/"+increment.ID+".0")
	for _, path := range []string{
		object("blocks/" + full.ID + "/00000001"), object("blocks/" + increment.ID + "/00000000"), object("manifests/" + full.ID + ".0"), newest, segment,
	} {
		for how, damage := range map[string]func([]byte) []byte{"missing": missing, "cut": cut, "altered": altered} {
			undo := swap(t, path, damage)
			name := filepath.Join(filepath.Base(filepath.Dir(path)), filepath.Base(path))
			switch {
			case how != "missing":
			case path == newest:
				// Its parent and the shipped records lead to the same end.
				source.match(t, s.restore("latest"))
				s.Destroy()
				undo()
				continue
			case path == segment:
				name = "no destination has records"
			case strings.HasPrefix(name, "manifests"):
				name = full.ID
			}
			r := s.refuse(name)
			expect(t, s.Ctl("backup", "verify"), 1, name)
			if path == segment {
				s.restore("latest", "--at", regexp.MustCompile(`pass --at (\S+)`).FindStringSubmatch(r.Stderr)[1])
				s.Destroy()
			}
			undo()
		}
	}

	// The way out that the error names loses nothing.
	undo := swap(t, object("blocks/"+increment.ID+"/00000000"), altered)
	advice := regexp.MustCompile("`hamonctl backup restore (.*)`").FindStringSubmatch(s.refuse("`hamonctl backup restore " + full.ID).Stderr)[1]
	source.match(t, s.restore(strings.Fields(advice)...))
	s.Destroy()
	undo()

	// A manifest with no blocks is what a destination that missed a prune brings back.
	restoreBlocks := hide(t, object("blocks/"+increment.ID))
	r := s.tryRestore("latest", "--at", "0s", "--json")
	expect(t, r, 0, "starting from backup "+full.ID, increment.ID)
	source.match(t, decode[restored](t, r.Stdout))
	s.Destroy()
	restoreJournal := hide(t, object("journal"))
	expect(t, s.tryRestore("latest", "--at", "0s"), 1, increment.ID, "from backup "+full.ID+" the shipped journal leads only to")
	restoreJournal()
	restoreBlocks()

	key := pki.BackupKeyPath(s.Config.Credentials)
	wrong, err := age.GenerateX25519Identity()
	rig.Must(t, err)
	for _, damage := range []func([]byte) []byte{missing, cut, func([]byte) []byte { return []byte(wrong.String()) }} {
		undo := swap(t, key, damage)
		s.refuse(key)
		expect(t, s.Ctl("backup", "verify"), 1, key)
		undo()
	}
	s.MustCtl("backup", "verify", "all")
	source.match(t, s.restore("latest"))
}

func TestUnreachableDestinationIsNamed(t *testing.T) {
	t.Parallel()
	server := storetest.SFTP(t)
	name, _, _ := strings.Cut(server.URL, "?")
	s := start(t, testbed.Options{FullSpeed: true}, server.URL)
	server.Stop()
	expect(t, s.Ctl("backup", "run"), 1, name)
	s.waitProblem(name)
	expect(t, s.Ctl("backup", "list"), 1, name)
	server.Start()
	s.backUp()
	s.WaitHealthy()
	s.Destroy()
	server.Stop()
	s.refuse(name)
}

func TestFullDestinationIsNamed(t *testing.T) {
	t.Parallel()
	s := plan(t, testbed.Options{Namespaces: true, FullSpeed: true})
	n := s.Nodes[0]
	// Only a host that is on has mounts of its own, which cannot outlive the test.
	n.Boot()
	n.Host.Run("mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs", s.vault)
	n.Start()
	s.waitVerified()
	good := n.Target(only).Backups[0].Verified
	s.fill(only, 5)
	expect(t, s.Ctl("backup", "run"), 1, s.vault, "is full")
	s.waitProblem(s.vault, "is full")
	if now := n.Target(only).Backups[0].Verified; now != good {
		t.Errorf("the last verified backup is %s, want %s", now, good)
	}
	n.Host.Run("mount", "-o", "remount,size=8m", s.vault)
	s.backUp()
	s.Eventually("the backups have no problem", func() bool { return len(n.Target(only).Backups[0].Problems) == 0 })
}

func TestUnfitJournalsAreRefused(t *testing.T) {
	t.Parallel()
	const least = 32 << 20
	s := plan(t, testbed.Options{JournalSize: 2 * least, FullSpeed: true})
	s.Options.YAML = replace(t, s.Options.YAML, "block_size: 16KiB", "block_size: 4MiB")
	s.WriteConfig()
	s.start()
	s.fill(only, 1)
	small, device := s.backUp(), s.DevicePath(only)
	s.fill(only, int(disk.Room(least, len(s.Nodes))/fillerSize))
	large := s.backUp()
	s.KillAll()

	undo := swap(t, s.objects(backup.SourceState, "blocks/"+small.ID+"/00000000")[0], altered)
	expect(t, s.tryRestore(small.ID, "--force", "--yes"), 1, small.ID, "the journal of mdt0 was not changed")
	undo()
	s.serve(only, large.NamespaceDigest)

	s.Destroy()
	s.Options.JournalSize = least
	s.WriteConfig()
	s.refuse(filepath.Base(device), "too small")

	garbage := make([]byte, least)
	_, _ = rand.Read(garbage) // It never fails.
	rig.Must(t, os.WriteFile(device, garbage, 0o600))
	expect(t, s.tryRestore(small.ID), 1, filepath.Base(device), "--force")
	if now, err := os.ReadFile(device); err != nil || !bytes.Equal(now, garbage) {
		t.Fatalf("a restore that was refused has written to the device (%v)", err)
	}
	s.restore(small.ID, "--force", "--yes")
	s.serve(only, small.NamespaceDigest)
}

func TestRunOfAnAbsentCommandIsRefused(t *testing.T) {
	t.Parallel()
	expect(t, plan(t, testbed.Options{FullSpeed: true}).Ctl("backup", "run", "--source", "command"), 2, "mdt0 has no backup command")
}

func TestInitSaysWhichKeyToKeep(t *testing.T) {
	t.Parallel()
	c := testbed.Plan(t, testbed.Options{FullSpeed: true, YAML: section("file://" + t.TempDir())})
	expect(t, c.Ctl("init"), 0, "KEEP THIS KEY OFF SITE", pki.BackupKeyPath(c.Config.Credentials))
}
