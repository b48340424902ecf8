package provision

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"slices"
	"strings"

	"hamds/internal/blockdev"
	"hamds/internal/config"
	"hamds/internal/pki"
	"hamds/journal"
	"hamds/journal/disk"
)

// A site is a device or file, and the journals that it lacks.
type site struct {
	path string
	// size is the configured one, or zero.
	size int64
	// sharing counts the targets that the config puts here.
	sharing int
	missing []config.Target

	exists, isFile bool
	// used is where the journals that it holds end, and capacity where it does.
	used, capacity int64
}

// Init makes whatever credentials and journals the config names and that do not
// exist yet, and says what it made. It looks at every device first, so a refusal
// leaves all as it was. It fails if there is nothing to make. A Raft journal
// needs nothing: its members found it when they first meet.
func Init(cfg *config.Config) (done []string, err error) {
	known, _ := pki.LoadCluster(cfg.Credentials) // pki.Init reports what is wrong with them.
	sites := sitesOf(cfg)
	for _, s := range sites {
		if err := s.survey(known); err != nil {
			return nil, err
		}
	}

	var nodes []string
	for _, node := range cfg.Nodes {
		nodes = append(nodes, node.Name)
	}
	created, err := pki.Init(cfg.Credentials, cfg.Cluster, nodes)
	if err != nil {
		return nil, err
	}
	if len(created) > 0 {
		done = append(done, fmt.Sprintf("made %d credential files in %s", len(created), cfg.Credentials))
	}
	cluster, err := pki.LoadCluster(cfg.Credentials)
	if err != nil {
		return done, err
	}
	for _, s := range sites {
		for _, t := range s.missing {
			size := s.share()
			if err := s.format(specOf(cluster, t, size, nil)); err != nil {
				return done, err
			}
			done = append(done, fmt.Sprintf("made the journal of %s in %s, %d MiB", t.Name, s.path, size>>20))
		}
	}
	if len(done) == 0 {
		return nil, fmt.Errorf("the credentials in %s and every journal already exist, and init overwrites nothing", cfg.Credentials)
	}
	return done, nil
}

func sitesOf(cfg *config.Config) []*site {
	var sites []*site
	for _, t := range cfg.Targets {
		if t.Journal.Type != config.DiskJournal {
			continue
		}
		at := slices.IndexFunc(sites, func(s *site) bool { return s.path == t.Journal.Path })
		if at < 0 {
			at, sites = len(sites), append(sites, &site{path: t.Journal.Path, size: t.Journal.Size})
		}
		sites[at].sharing++
		sites[at].missing = append(sites[at].missing, t)
	}
	return sites
}

// survey finds out what the site holds, and fails if the missing journals cannot
// go there without harm.
func (s *site) survey(cluster pki.Cluster) error {
	dev, err := blockdev.Open(s.path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && strings.HasPrefix(s.path, "/dev/") && !strings.HasPrefix(s.path, "/dev/shm/"):
		return fmt.Errorf("%w; is the shared storage attached?", err)
	case errors.Is(err, fs.ErrNotExist):
		s.isFile = true
	case err != nil:
		return err
	default:
		defer dev.Close()
		if err := s.surveyDevice(dev, cluster); err != nil {
			return err
		}
	}
	for _, t := range s.missing {
		switch share, least := s.share(), disk.MinSize(len(t.Nodes)); {
		case s.size == 0 && s.capacity == 0:
			return fmt.Errorf("%s does not exist or is empty; give journal.size, such as 1GiB, to have it made", s.path)
		case share < least:
			return fmt.Errorf("%s leaves %s %d MiB, and with %d nodes it needs %d MiB; use a larger device or journal.size", s.path, t.Name, share>>20, len(t.Nodes), least>>20+1)
		case !s.isFile && s.used+share*int64(len(s.missing)) > s.capacity:
			return fmt.Errorf("%s has %d MiB free, and each new journal needs %d MiB; lower journal.size or use another device", s.path, (s.capacity-s.used)>>20, share>>20)
		}
	}
	return nil
}

func (s *site) surveyDevice(dev *blockdev.Device, cluster pki.Cluster) error {
	s.exists, s.isFile, s.capacity = true, dev.IsFile(), dev.Size()
	regions, err := disk.Inspect(dev)
	if err != nil {
		return fmt.Errorf("%w; init overwrites nothing", err)
	}
	for _, r := range regions {
		if r.ClusterID != cluster.ID {
			return fmt.Errorf("%s already holds a journal of another cluster, %q with id %x, and init overwrites nothing; if that is this cluster, copy its credentials here", s.path, r.Cluster, r.ClusterID)
		}
		s.missing = slices.DeleteFunc(s.missing, func(t config.Target) bool { return t.Name == r.Target })
		s.used = r.Offset + r.Size
	}
	if len(regions) > 0 {
		return nil
	}
	what, err := blockdev.Identify(dev)
	if info, statErr := os.Stat(s.path); what == "" && statErr == nil && dev.IsFile() && info.Size() != dev.Size() {
		what = blockdev.Unrecognised
	}
	if err != nil {
		return err
	}
	if what != "" {
		return fmt.Errorf("%s holds %s, and init overwrites nothing; check journal.path, or if the data is not needed, zero the first and the last MiB", s.path, what)
	}
	busy, err := blockdev.InUse(s.path)
	if busy {
		return fmt.Errorf("%s is in use on this host, as a mount, swap or part of a volume; check journal.path", s.path)
	}
	return err
}

// share is the size of each new journal: an equal part of the configured size,
// or else of what is free.
func (s *site) share() int64 {
	share := s.size / int64(s.sharing)
	if s.size == 0 {
		share = (s.capacity - s.used) / int64(len(s.missing))
	}
	return share / blockdev.BlockSize * blockdev.BlockSize
}

func specOf(cluster pki.Cluster, t config.Target, size int64, base *journal.Base) disk.Spec {
	return disk.Spec{ClusterID: cluster.ID, Cluster: cluster.Name, Target: t.Name, Members: t.Nodes, Size: size, Salt: rand.Uint64(), Base: base}
}

// format adds a journal. If that fails in a file that it has just made, it removes the file.
func (s *site) format(spec disk.Spec) (err error) {
	var dev *blockdev.Device
	if s.exists {
		dev, err = blockdev.Open(s.path)
	} else {
		dev, err = blockdev.Create(s.path, s.size)
	}
	if err != nil {
		return err
	}
	defer func(made bool) {
		if _ = dev.Close(); err != nil && made {
			s.exists = os.Remove(s.path) != nil
		}
	}(!s.exists)
	s.exists = true
	regions, err := disk.Inspect(dev)
	if err != nil {
		return err
	}
	need := spec.Size
	for _, r := range regions {
		need += r.Size
	}
	if s.isFile && need > dev.Size() {
		if err := dev.Grow(need); err != nil {
			return err
		}
	}
	return disk.Format(dev, spec)
}
