package backup

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/admin"
	"hamds/internal/archive"
	"hamds/internal/config"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// A site is a cluster with backups.
type site struct {
	*testbed.Cluster
	t *testing.T
	// vault is the destination, unless the test has brought its own.
	vault string
}

// section has a schedule that makes the first backup, and no other while a test lasts.
func section(destinations ...string) string {
	return fmt.Sprintf("backup:\n  destinations: [\"%s\"]\n  schedule: '@every 1000h'\n  ship_interval: 100ms\n  block_size: 16KiB\n  retries: 1\n  nice: 0\n",
		strings.Join(destinations, `", "`))
}

// plan keeps a busy machine from passing for a dead node or a hung journal.
func plan(t *testing.T, opts testbed.Options, destinations ...string) *site {
	t.Helper()
	s := &site{t: t}
	if len(destinations) == 0 {
		s.vault = t.TempDir()
		destinations = []string{"file://" + s.vault}
	}
	opts.Heartbeat, opts.JournalTimeout = cmp.Or(opts.Heartbeat, testbed.Steady), rig.Patience
	opts.YAML = section(destinations...) + opts.YAML
	s.Cluster = testbed.New(t, opts)
	return s
}

func start(t *testing.T, opts testbed.Options, destinations ...string) *site {
	t.Helper()
	s := plan(t, opts, destinations...)
	s.start()
	return s
}

// start returns once every source has a verified backup.
func (s *site) start() {
	s.t.Helper()
	s.StartAll()
	s.waitBackedUp()
}

func (s *site) waitBackedUp() {
	s.t.Helper()
	s.waitVerified()
	s.WaitHealthy()
}

func (s *site) waitVerified() {
	s.t.Helper()
	for _, target := range s.Config.Targets {
		s.WaitTarget(target.Name, target.Name+" is backed up", func(t admin.ClusterTarget) bool {
			return len(t.Backups) > 0 && !slices.ContainsFunc(t.Backups, func(b admin.BackupStatus) bool { return b.Verified == "" || b.Running || b.Node == "" })
		})
	}
}

// preferredPair returns the active, and the standby that the duty ends up with, whichever
// is ready first.
func (s *site) preferredPair() (active, standby *testbed.Node) {
	s.t.Helper()
	if active = s.Active(only); active == s.Nodes[0] {
		return active, s.Nodes[1]
	}
	return active, s.Nodes[0]
}

// waitDuty waits until the node is the one that backs the state up and ships.
func (s *site) waitDuty(n *testbed.Node) {
	s.t.Helper()
	s.WaitTarget(only, n.Name+" ships", func(t admin.ClusterTarget) bool {
		return len(t.Backups) > 0 && t.Backups[0].Node == n.Name && t.Backups[0].Shipping
	})
}

// moveTo asks until the node serves, as a switchover refuses one that is slow to answer.
func (s *site) moveTo(target string, n *testbed.Node) {
	s.t.Helper()
	s.Eventually(n.Name+" takes the target", func() bool {
		r := s.Ctl("switchover", "--target", s.Target(target).Name, "--to", n.Name, "--yes")
		if r.Code != 0 {
			s.t.Log(r.Stderr)
		}
		return r.Code == 0
	})
}

func (s *site) waitProblem(parts ...string) {
	s.t.Helper()
	s.Eventually("the status has a problem with "+strings.Join(parts, " and "), func() bool {
		return slices.ContainsFunc(s.Status().Problems, func(problem string) bool { return hasAll(problem, parts...) })
	})
}

func (s *site) waitEvent(n *testbed.Node, code string, parts ...string) {
	s.t.Helper()
	s.Eventually(n.Name+" reports "+code, func() bool {
		return slices.ContainsFunc(n.Events(admin.EventBackup), func(e admin.Event) bool { return e.Code == code && hasAll(e.Reason, parts...) })
	})
}

// reload gives the running nodes other top-level keys, and waits until they have them.
func (s *site) reload(yaml string) {
	s.t.Helper()
	s.Options.YAML = yaml
	s.WriteConfig()
	for _, n := range s.Nodes {
		if n.Running() {
			before := len(n.Events(admin.EventReloaded))
			n.Reload()
			s.Eventually(n.Name+" has reloaded", func() bool { return len(n.Events(admin.EventReloaded)) > before })
		}
	}
}

type report[T admin.BackupResult | archive.Entry] struct {
	Backups []T `json:"backups"`
}

func (s *site) backUp(args ...string) admin.BackupResult {
	s.t.Helper()
	return decode[report[admin.BackupResult]](s.t, s.MustCtl(append([]string{"backup", "run", "--json"}, args...)...)).Backups[0]
}

func (s *site) list(args ...string) []archive.Entry {
	s.t.Helper()
	return decode[report[archive.Entry]](s.t, s.MustCtl(append([]string{"backup", "list", "--json"}, args...)...)).Backups
}

// objects returns the files in the vault that match a pattern below a source's directory.
func (s *site) objects(source, pattern string) []string {
	s.t.Helper()
	paths, err := filepath.Glob(filepath.Join(s.vault, s.Config.Cluster, s.Config.Targets[0].Name, source, pattern))
	rig.Must(s.t, err)
	return paths
}

type restored struct {
	Backup          string    `json:"backup"`
	Replayed        uint64    `json:"replayed"`
	Time            time.Time `json:"time"`
	Index           uint64    `json:"index"`
	Digest          string    `json:"digest"`
	NamespaceDigest string    `json:"namespace_digest"`
}

// startRestore restores a Raft journal on the first node. For a disk journal it uses the
// operator's config, and so has no node's local copy to read from.
func (s *site) startRestore(args ...string) *testbed.Process {
	s.t.Helper()
	if first := s.Nodes[0]; s.Config.Targets[0].Journal.Type == config.RaftJournal {
		args = append(args, "--config", first.ConfigPath(), "--node", first.Name)
	}
	return s.StartCtl(append([]string{"backup", "restore"}, args...)...)
}

func (s *site) tryRestore(args ...string) testbed.Result {
	s.t.Helper()
	return finish(s.startRestore(args...))
}

func (s *site) restore(args ...string) restored {
	s.t.Helper()
	r := s.tryRestore(append(args, "--json")...)
	expect(s.t, r, 0)
	return decode[restored](s.t, r.Stdout)
}

// serve starts the daemons in the order that a restored Raft journal needs, and checks
// what they come to hold.
func (s *site) serve(target, namespaceDigest string) {
	s.t.Helper()
	if s.Target(target).Journal.Type == config.RaftJournal {
		s.Nodes[0].Start()
	}
	s.StartAll()
	s.Active(target)
	if got := s.WaitConverged(target).NamespaceDigest; got != namespaceDigest {
		s.t.Fatalf("the restored cluster has namespace digest %s, and its source had %s", got, namespaceDigest)
	}
}

// A history is what was seen of a target while its last records were shipped.
type history struct {
	admin.TargetStatus
	digests map[uint64]string
}

// settled returns the active's status with every change that has been acknowledged. A node
// answers a call before its status shows it, but shows it before it answers the next.
func (s *site) settled(active *testbed.Node, cl *client.Client) admin.TargetStatus {
	s.t.Helper()
	_, err := cl.Getattr(s.Context(), client.Root)
	rig.Must(s.t, err)
	return active.Target(only)
}

// waitShipped waits until a shipment has every change so far, with no gap.
func (s *site) waitShipped(shipment *testbed.Shipment) history {
	s.t.Helper()
	active, cl := s.Active(only), s.Client(only)
	h := history{s.settled(active, cl), map[uint64]string{}}
	// The last record may be one that changes nothing, and so waits for one that does.
	_, err := cl.Lock(s.Context(), client.Root, client.LockOptions{})
	rig.Must(s.t, err)
	rig.Must(s.t, cl.Close())
	s.Eventually("the journal is shipped", func() bool {
		now := active.Target(only)
		h.digests[now.Index] = now.Digest
		last, err := shipment.Last(s.Context())
		rig.Must(s.t, err)
		return last > h.Index
	})
	return h
}

func (h history) match(t *testing.T, r restored) {
	t.Helper()
	if digest, seen := h.digests[r.Index]; r.NamespaceDigest != h.NamespaceDigest || r.Index < h.Index || seen && digest != r.Digest {
		t.Fatalf("restored %+v; from record %d the source had namespace digest %s, and digests %v", r, h.Index, h.NamespaceDigest, h.digests)
	}
}

// fillerSize is about the most that an xattr holds.
const fillerSize = 60 << 10

// fill adds files with an xattr each, which does not compress.
func (s *site) fill(target string, files int) {
	s.t.Helper()
	cl, value := s.Client(target), make([]byte, fillerSize)
	for range files {
		file, err := cl.Create(s.Context(), client.Root, rand.Text(), 0o644)
		rig.Must(s.t, err)
		_, _ = rand.Read(value) // It never fails.
		rig.Must(s.t, cl.Setxattr(s.Context(), file.Ino, "user.filler", value, 0))
	}
	rig.Must(s.t, cl.Close())
}
