package provision

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"hamds/backup"
	"hamds/internal/archive"
	"hamds/internal/config"
	"hamds/internal/fence"
	"hamds/internal/pki"
	"hamds/internal/resource"
	"hamds/internal/run"
	"hamds/internal/watchdog"
	"hamds/journal"
)

// The levels of a finding.
const (
	LevelOK      = "ok"
	LevelWarning = "warning"
	LevelError   = "error"
)

// Finding is the result of one check.
type Finding struct {
	Level   string `json:"level"`
	Subject string `json:"subject"`
	Message string `json:"message"`
}

type findings []Finding

// add records err at a level, or else that all is well.
func (f *findings) add(level, subject, well string, err error) {
	if err != nil {
		*f = append(*f, Finding{level, subject, err.Error()})
	} else {
		*f = append(*f, Finding{LevelOK, subject, well})
	}
}

// Check looks at what a valid config names, and changes nothing. It is safe while
// the daemons run. With no node given it checks this host's, if the config has one.
func Check(cfg *config.Config, node string) []Finding {
	var f findings
	timing := cfg.Heartbeat.Timing()
	f.add(LevelError, "config", fmt.Sprintf("%s is valid; a silent node is judged dead after %v", cfg.Path, timing.VerdictAfter()), nil)

	cluster, err := pki.LoadCluster(cfg.Credentials)
	if err == nil && cluster.Name != cfg.Cluster {
		err = fmt.Errorf("%s holds those of cluster %q, and the config is for %q", cfg.Credentials, cluster.Name, cfg.Cluster)
	}
	f.add(LevelError, "credentials", fmt.Sprintf("cluster %s, id %x", cluster.Name, cluster.ID), err)
	if err != nil {
		return f
	}
	_, err = pki.Load(cfg.Credentials, pki.RoleOperator, "")
	f.add(LevelWarning, "operator identity", "signed by the cluster's CA", err)

	self, err := cfg.LocalNode(node)
	if err == nil {
		f.checkNode(cfg, self)
	} else if node != "" {
		f.add(LevelError, "node", "", err)
	}
	for _, t := range cfg.Targets {
		if t.Journal.Type == config.RaftJournal && slices.Contains(cfg.Voters(t), self.Name) {
			f.checkRaft(t, self, cluster)
		}
		if self.Name == "" || slices.Contains(t.Nodes, self.Name) {
			if t.Journal.Type == config.DiskJournal {
				f.checkJournal(t, cluster)
			}
			f.checkResources(t)
			f.checkBackups(cfg, t)
		}
	}
	f.checkFencing(cfg, self)
	return f
}

func (f *findings) checkResources(t config.Target) {
	problems := resource.Check(context.Background(), t)
	for _, r := range t.Resources {
		var errs []error
		for _, p := range problems {
			if p.Resource == r.Name {
				errs = append(errs, p.Err)
			}
		}
		level, err := LevelError, errors.Join(errs...)
		if errors.As(err, new(resource.Warning)) {
			level = LevelWarning
		}
		f.add(level, "resource "+r.Name+" of "+t.Name, "nothing keeps it from starting on this host", err)
	}
}

func (f *findings) checkBackups(cfg *config.Config, t config.Target) {
	for _, source := range cfg.Sources(t) {
		subject, count := "backups of the "+source+" of "+t.Name, 0
		a, err := archive.Open(cfg, archive.Options{Target: t.Name, Source: source})
		if err == nil {
			var catalog *backup.Catalog
			if catalog, err = a.Survey(context.Background(), false); err == nil {
				count, err = len(catalog.Backups), errors.Join(catalog.Faults...)
			}
			a.Close()
		}
		f.add(LevelError, subject, fmt.Sprintf("every destination answers, and they hold %d", count), err)
	}
	if t.Backup == nil {
		return
	}
	for _, words := range [][]string{t.Backup.Before, t.Backup.Command, t.Backup.After} {
		if len(words) > 0 {
			path, err := run.LookPath(cfg.Program(words[0]))
			f.add(LevelError, "backup command of "+t.Name, path+" can be run", err)
		}
	}
}

func (f *findings) checkFencing(cfg *config.Config, self config.Node) {
	for _, d := range fence.Check(context.Background(), cfg, self.Name) {
		var err error
		if !d.OK {
			err = errors.New(d.Detail)
		}
		f.add(LevelError, fmt.Sprintf("fence of %s, level %d", d.Node, d.Level), d.Agent+" reaches its device", err)
	}
	for _, level := range self.Fence {
		if level.Type == config.FenceWatchdog {
			f.add(LevelError, "watchdog of "+self.Name, level.Device+" can serve as a fence, as far as can be told unopened", watchdog.Check(level.Device))
		}
	}
}

func (f *findings) checkNode(cfg *config.Config, self config.Node) {
	_, err := pki.Load(cfg.Credentials, pki.RoleNode, self.Name)
	if err == nil {
		_, err = pki.HeartbeatKey(cfg.Credentials)
	}
	f.add(LevelError, "identity of "+self.Name, "signed by the cluster's CA, with the heartbeat key", err)

	f.add(LevelError, "address of "+self.Name, self.Address+" belongs to this host", checkAddress(self))

	well := self.DataDir + " is writable"
	if err = usable(self.DataDir, fs.ModeDir, "a directory"); errors.Is(err, fs.ErrNotExist) {
		well, err = self.DataDir+" will be made at the first start", nil
	}
	f.add(LevelError, "data_dir of "+self.Name, well, err)

	// Opening the line would disturb a daemon that is using it.
	if s := self.Serial; s != nil {
		f.add(LevelError, "serial line of "+self.Name, s.Device+" is a character device", usable(s.Device, fs.ModeCharDevice, "a character device"))
	}
}

func usable(path string, kind fs.FileMode, kindName string) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return err
	case info.Mode()&kind == 0:
		return fmt.Errorf("%s is not %s", path, kindName)
	case unix.Access(path, unix.R_OK|unix.W_OK) != nil:
		return fmt.Errorf("%s: %w for this user", path, syscall.EACCES)
	}
	return nil
}

func (f *findings) checkJournal(t config.Target, cluster pki.Cluster) {
	subject, well := "journal of "+t.Name, ""
	for _, member := range t.Nodes {
		log, dev, err := OpenDisk(t, cluster, member)
		if err != nil {
			f.add(LevelError, subject, "", err)
			return
		}
		// A file with a 16-byte name takes about this much of a checkpoint.
		const bytesPerFile = 60
		st := log.Status()
		well = fmt.Sprintf("%s, at epoch %d, with room for about %d files", t.Journal.Path, st.Epoch, st.CheckpointLimit/bytesPerFile/1000*1000)
		_ = dev.Close()
	}
	f.add(LevelError, subject, well, verify(t, cluster))
}

// verify reads the newest checkpoint and all later records against their
// checksums, without building the state.
func verify(t config.Target, cluster pki.Cluster) error {
	log, dev, err := OpenDisk(t, cluster, "")
	if err != nil {
		return err
	}
	defer dev.Close()
	ctx := context.Background()
	index, err := log.LoadCheckpoint(ctx, func(in io.Reader) error {
		_, err := io.Copy(io.Discard, in)
		return err
	})
	for more := true; more && err == nil; {
		more, err = log.Read(ctx, index, func(r journal.Record) error {
			index = r.Index
			return nil
		})
	}
	// A running cluster may write a checkpoint over what was being read.
	if errors.Is(err, journal.ErrCompacted) {
		return nil
	}
	return err
}
