package raft

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	hraft "github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"hamds/internal/durable"
	"hamds/internal/wire"
	"hamds/journal"
)

// directory is a member's files: the log, and snapshots.
type directory struct {
	store     *store
	snapshots snapshotStore
	promises  promises
	// identity is nil if the member has no journal yet. The identity is written
	// last, so anything else that is there then is from a start that was cut short.
	identity *wire.RaftIdentity
	// newest is the newest snapshot, or the state before the first entry.
	newest mark
}

// inspect opens a directory for reading, and checks all of it.
func inspect(opts Options) (_ *directory, err error) {
	d := &directory{newest: mark{era: &era{}}}
	if d.store, err = openStore(filepath.Join(opts.Dir, logFile), true); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			d.store.close()
		}
	}()
	if err := d.store.checkPages(); err != nil {
		return nil, err
	}
	encoded, err := d.store.get(identityKey)
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		if _, last, err := d.store.bounds(); err != nil || last > 1 {
			return nil, d.store.damage(errors.New("it holds entries, but does not say whose they are"))
		}
		return d, nil
	}
	if d.identity = (&wire.RaftIdentity{}); err != nil || d.identity.UnmarshalVT(encoded) != nil {
		return nil, d.store.damage(errors.New("its identity cannot be read"))
	}
	switch id := d.identity; {
	case id.Version != formatVersion:
		return nil, permanent{fmt.Errorf("%s has format version %d, and this mdsd knows version %d: upgrade mdsd", opts.Dir, id.Version, formatVersion)}
	case string(id.ClusterId) != string(opts.ClusterID[:]):
		return nil, permanent{fmt.Errorf("%w: %s belongs to another cluster, with id %x; check data_dir and credentials", journal.ErrForeign, opts.Dir, id.ClusterId)}
	case id.Target != opts.Target || id.Node != opts.Self:
		return nil, permanent{fmt.Errorf("%w: %s is the copy of %s on %s; check data_dir", journal.ErrForeign, opts.Dir, id.Target, id.Node)}
	}
	d.promises.store = d.store
	if err := d.promises.load(); err != nil {
		return nil, err
	}
	if err := d.openSnapshots(opts.Dir); err != nil {
		return nil, err
	}
	head, snapshot, err := d.snapshots.newest()
	if err != nil {
		return nil, err
	}
	if head != nil {
		d.newest = markOf(head)
		_ = snapshot.Close()
	}
	return d, d.checkLog()
}

func (d *directory) checkLog() error {
	first, last, err := d.store.bounds()
	if err == nil && first > d.newest.logIndex+1 {
		err = fmt.Errorf("its log begins at entry %d, and no snapshot reaches that far", first)
	}
	for index := first; err == nil && index > 0 && index <= last; index++ {
		if err = d.store.entry(index, &hraft.Log{}); errors.Is(err, hraft.ErrLogNotFound) {
			err = fmt.Errorf("entry %d is missing", index)
		}
	}
	if err != nil {
		return d.store.damage(err)
	}
	return d.snapshots.checkNoneBeyond(max(last, d.newest.logIndex))
}

// continuesSnapshot reports whether the log carries on from the newest snapshot.
// After a crash in the midst of installing one, it may be the log from before.
func (d *directory) continuesSnapshot() bool {
	var log hraft.Log
	first, _, err := d.store.bounds()
	return err == nil && (first == 0 || first == d.newest.logIndex+1 || d.store.entry(d.newest.logIndex, &log) == nil && log.Term == d.newest.logTerm)
}

// openDirectory opens a directory for writing, and makes it if need be.
func openDirectory(opts Options) (d *directory, err error) {
	d = &directory{newest: mark{era: &era{}}}
	info, statErr := os.Stat(filepath.Join(opts.Dir, logFile))
	exists := statErr == nil && info.Size() > 0
	if exists {
		if d, err = inspect(opts); err != nil {
			return nil, err
		}
		d.store.close()
	} else if statErr != nil && !errors.Is(statErr, fs.ErrNotExist) {
		return nil, statErr
	} else if _, err := os.Stat(opts.Dir + Staged); err == nil {
		// The journal may be there alone, and empty members would found a new one.
		return nil, permanent{fmt.Errorf("%s is from a rebuild or a restore that did not finish; run that again, or remove it", opts.Dir+Staged)}
	}
	if err := d.openSnapshots(opts.Dir); err != nil {
		return nil, err
	}
	if list, _ := d.snapshots.List(); d.identity == nil && len(list) > 0 {
		return nil, permanent{&journal.DamageError{Path: opts.Dir, Offset: -1, What: "it holds a snapshot, but no log"}}
	}
	if err = d.snapshots.sweep(); err == nil && !exists {
		err = createStore(opts.Dir)
	}
	if err != nil {
		return nil, err
	}
	if d.store, err = openStore(filepath.Join(opts.Dir, logFile), false); err != nil {
		return nil, err
	}
	d.promises.store = d.store
	if first, last, _ := d.store.bounds(); last > 0 && (d.identity == nil || !d.continuesSnapshot()) {
		err = d.store.DeleteRange(first, last)
	}
	if err := errors.Join(err, syncParents(opts.Dir)); err != nil {
		d.store.close()
		return nil, err
	}
	return d, nil
}

// syncParents makes the names of the log, its directory and that one's durable.
func syncParents(dir string) error {
	for range 3 {
		if err := durable.SyncDir(dir); err != nil {
			return err
		}
		dir = filepath.Dir(dir)
	}
	return nil
}

func newIdentity(opts Options, incarnation uint64) *wire.RaftIdentity {
	return &wire.RaftIdentity{Version: formatVersion, ClusterId: opts.ClusterID[:], Target: opts.Target, Node: opts.Self, Incarnation: incarnation}
}

func (d *directory) writeIdentity(id *wire.RaftIdentity) error {
	return d.store.put(identityKey, wire.Append(nil, id))
}

func (d *directory) writeTerm(term uint64) error {
	d.promises.term = term
	return d.promises.save()
}

func configurationOf(voters []string) (c hraft.Configuration) {
	for _, name := range voters {
		// The config says where a node is, so the log holds only names.
		c.Servers = append(c.Servers, hraft.Server{Suffrage: hraft.Voter, ID: hraft.ServerID(name), Address: hraft.ServerAddress(name)})
	}
	return c
}
