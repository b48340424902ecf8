package provision

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"hamds/internal/config"
	"hamds/internal/durable"
	"hamds/internal/pki"
	"hamds/journal"
	"hamds/journal/raft"
)

func raftDir(node config.Node, t config.Target) string {
	return filepath.Join(node.DataDir, "raft", t.Name)
}

// RaftOptions returns the options that say where a node's copy of a Raft journal is.
func RaftOptions(node config.Node, t config.Target, cluster pki.Cluster) raft.Options {
	return raft.Options{Dir: raftDir(node, t), ClusterID: cluster.ID, Target: t.Name, Self: node.Name}
}

// DamageAdvice returns the way out of damage to a target's journal, as a node finds it.
func DamageAdvice(node config.Node, t config.Target) string {
	if t.Journal.Type == config.RaftJournal {
		return fmt.Sprintf("stop mdsd on %s, move %s away, and start it again: it then copies the journal from the other members", node.Name, raftDir(node, t))
	}
	return "restore it with `hamonctl backup restore latest --force`, or keep what lies before the damage with `hamonctl journal rebuild --salvage`"
}

// setAside renames a directory, if it exists, and returns its new name.
func setAside(dir string) (string, error) {
	aside := dir + ".old-" + time.Now().UTC().Format("20060102T150405.000")
	if err := os.Rename(dir, aside); err != nil {
		if errors.Is(err, fs.ErrNotExist) {
			return "", nil
		}
		return "", err
	}
	return aside, durable.SyncDir(filepath.Dir(dir))
}

func (f *findings) checkRaft(t config.Target, self config.Node, cluster pki.Cluster) {
	opts := RaftOptions(self, t, cluster)
	own, err := raft.OpenCopy(opts)
	well := ""
	switch _, damaged := errors.AsType[*journal.DamageError](err); {
	case err == nil:
		well, err = fmt.Sprintf("%s is sound, at epoch %d", opts.Dir, own.Status().Epoch), own.Close()
	case errors.Is(err, raft.ErrInUse):
		well, err = opts.Dir+" is in use by the daemon, which checked it at its start", nil
	case errors.Is(err, fs.ErrNotExist):
		well, err = opts.Dir+" will be made when the daemon joins the other members", nil
	case damaged:
		err = fmt.Errorf("%w; %s", err, DamageAdvice(self, t))
	}
	f.add(LevelError, "journal of "+t.Name, well, err)
}
