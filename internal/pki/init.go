package pki

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"hamds/internal/durable"
)

// Init makes a cluster's credentials in dir, all at once or not at all, and
// returns the paths of the files that it made. If dir already holds those of
// this cluster, it only adds the nodes that have no certificate, and a backup key if there is none.
// It refuses any
// other directory that is not empty, and never overwrites a file.
func Init(dir, cluster string, nodes []string) (created []string, err error) {
	for _, name := range append([]string{cluster}, nodes...) {
		if err := checkName(name); err != nil {
			return nil, err
		}
	}
	var peers []Peer
	for _, name := range nodes {
		if slices.Contains(peers, Peer{RoleNode, name}) {
			return nil, fmt.Errorf("node %s is listed twice; give each node its own name", name)
		}
		peers = append(peers, Peer{RoleNode, name})
	}

	entries, err := os.ReadDir(dir)
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%w; the credentials need a directory that you can write to", err)
	case len(entries) == 0:
		created, err = create(dir, cluster, peers)
	case slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == clusterFile }):
		created, err = extend(dir, cluster, peers)
	default:
		return nil, fmt.Errorf("%s holds %q but no %s, so it is not a credentials directory; choose a new or empty one",
			dir, entries[0].Name(), clusterFile)
	}
	for i, name := range created {
		created[i] = filepath.Join(dir, name)
	}
	return created, err
}

// create fills a directory beside dir, then renames it into place.
func create(dir, cluster string, nodes []Peer) ([]string, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}
	parent := filepath.Dir(dir)
	if err := os.MkdirAll(parent, 0o755); err != nil {
		return nil, err
	}
	draft, err := os.MkdirTemp(parent, ".credentials-*")
	if err != nil {
		return nil, fmt.Errorf("making %s needs write access to %s: %w", dir, parent, err)
	}
	w := &writer{dir: draft}
	if err := populate(w, cluster, nodes); err != nil {
		return nil, errors.Join(err, os.RemoveAll(draft))
	}
	// The system call replaces an empty directory and nothing else; os.Rename
	// would refuse even that.
	if err := syscall.Rename(draft, dir); err != nil {
		return nil, errors.Join(explainRename(dir, err), os.RemoveAll(draft))
	}
	return w.created, durable.SyncDir(parent)
}

func explainRename(dir string, err error) error {
	switch {
	case errors.Is(err, fs.ErrExist):
		return fmt.Errorf("something else filled %s meanwhile, and it was left alone; run `hamonctl init` again", dir)
	case errors.Is(err, syscall.EBUSY):
		return fmt.Errorf("%s is a mount point; choose a directory below it", dir)
	}
	return fmt.Errorf("put the credentials at %s: %w; choose a new or empty directory", dir, err)
}

func populate(w *writer, name string, nodes []Peer) error {
	cluster, heartbeatKey := Cluster{Name: name}, make([]byte, heartbeatKeySize)
	// crypto/rand ends the program rather than fail.
	_, _ = rand.Read(cluster.ID[:])
	_, _ = rand.Read(heartbeatKey)
	record, err := cluster.encode()
	if err != nil {
		return err
	}
	if err := w.write(clusterFile, record, publicMode); err != nil {
		return err
	}
	if err := w.writePEM(heartbeatFile, pemHeartbeatKey, heartbeatKey, secretMode); err != nil {
		return err
	}
	if err := addBackupKey(w, name); err != nil {
		return err
	}
	ca, err := newAuthority(w, cluster)
	if err != nil {
		return err
	}
	shared := []Peer{{RoleOperator, string(RoleOperator)}, {RoleClient, string(RoleClient)}}
	return issueAll(w, ca, append(shared, nodes...))
}

func extend(dir, cluster string, nodes []Peer) ([]string, error) {
	ca, err := loadAuthority(dir)
	if err != nil {
		return nil, err
	}
	if ca.cluster.Name != cluster {
		return nil, fmt.Errorf("%s holds the credentials of cluster %s, not %s; choose another directory", dir, ca.cluster.Name, cluster)
	}
	var lacking []Peer
	for _, node := range nodes {
		if _, err := os.Lstat(filepath.Join(dir, node.stem()+".crt")); errors.Is(err, fs.ErrNotExist) {
			lacking = append(lacking, node)
		} else if _, err := ca.certificateOf(dir, node); err != nil {
			return nil, err
		}
	}
	w := &writer{dir: dir}
	// Only the host that makes credentials makes this key, so that nodes cannot differ in it.
	if _, err := os.Lstat(filepath.Join(dir, caStem+".key")); err == nil {
		if err := addBackupKey(w, cluster); err != nil {
			return nil, err
		}
	}
	if len(lacking) == 0 {
		return w.created, nil
	}
	ca.key, err = readKeyOf(ca.certificate, filepath.Join(dir, caStem))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s has no certificate, and %s has no ca.key to sign one; run `hamonctl init` on the host that keeps that key",
			lacking[0].describe(), dir)
	}
	if err != nil {
		return nil, err
	}
	err = issueAll(w, ca, lacking)
	return w.created, err
}

func issueAll(w *writer, ca *authority, peers []Peer) error {
	if err := os.MkdirAll(filepath.Join(w.dir, nodesDir), 0o700); err != nil {
		return err
	}
	for _, peer := range peers {
		if err := ca.issue(w, peer); err != nil {
			return err
		}
	}
	return durable.SyncDir(w.dir)
}
