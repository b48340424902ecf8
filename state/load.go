package state

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"hamds/internal/wire"
)

// Load reads a checkpoint to its end and checks its digest.
func Load(r io.Reader) (*State, error) {
	l := loader{State: blank()}
	if err := l.run(newScanner(r)); err != nil {
		return nil, fmt.Errorf("loading the checkpoint: %w", err)
	}
	return l.State, nil
}

type loader struct {
	*State
	lastPage *page
	lastKey  nameKey
}

func (l *loader) run(in *scanner) error {
	if err := in.begin(); err != nil {
		return err
	}
	for l.index = in.index; ; {
		if err := in.next(); err != nil {
			return err
		}
		if len(in.item) == 0 {
			break
		}
		if f := (fields{rest: in.item[1:]}); !l.loadItem(in.item[0], &f) || f.bad {
			return fmt.Errorf("item %d, of kind %d, is malformed or out of place", in.number, in.item[0])
		}
	}
	if err := in.end(l.Digest()); err != nil {
		return err
	}
	if !l.isLive(rootSlot) {
		return errors.New("it has no root directory")
	}
	return nil
}

func (l *loader) loadItem(tag byte, f *fields) bool {
	switch tag {
	case tagInode:
		return l.loadInode(f)
	case tagName:
		return l.loadName(f)
	case tagExtra:
		size := f.uint64()
		if size < dirBytes || size > uint64(len(f.rest)) {
			return false
		}
		l.setExtra(string(f.rest[:size]), string(f.rest[size:]))
		slot := nameKey(f.rest).dir()
		return l.isLive(slot) || slot == deadSlot && size == dirBytes+inoBytes
	case tagCounters:
		l.counters = counters{int64(f.uint64()), f.uint32(), f.uint64(), f.uint64(), f.uint64()}
		return l.freeSlot < l.inodes.length && !l.isLive(l.freeSlot)
	case tagControl:
		control := &wire.Control{}
		ok := control.UnmarshalVT(f.rest) == nil
		l.setControl(control)
		return ok
	case tagEvent:
		event := &wire.Event{}
		ok := event.UnmarshalVT(f.rest) == nil
		l.addEvent(event)
		return ok
	case tagAccount:
		summary := &wire.Account{}
		ok := summary.UnmarshalVT(f.rest) == nil
		l.setSummary(summary)
		return ok
	case tagOutage:
		o := &wire.Outage{}
		ok := o.UnmarshalVT(f.rest) == nil && l.account.summary != nil
		l.appendOutage(o)
		return ok
	case tagIncarnation:
		incarnation, skip := f.uint64(), uint32(0)
		if len(f.rest) > 0 {
			skip = f.uint32()
		}
		l.setIncarnation(incarnation, skip)
		return true
	case tagCopy:
		l.copy = &Copy{f.uint64(), f.uint64()}
		return true
	case tagSession:
		l.addSession(f.uint64(), f.uint64())
		return true
	}
	ses := l.sessions[f.uint64()]
	return ses != nil && l.loadSessionItem(tag, ses, f)
}

func (l *loader) loadInode(f *fields) bool {
	slot := f.uint32()
	n := inode{generation: f.uint32(), mode: f.uint32(), aux: f.uint32()}
	if n.mode != 0 {
		n.nlink, n.uid, n.gid, n.size, n.ctime = f.uint32(), f.uint32(), f.uint32(), f.uint64(), f.fixed64()
		n.mtime, n.atime = n.ctime+f.int64(), n.ctime+f.int64()
	}
	return l.pushInode(n).slot == slot
}

func (l *loader) loadName(f *fields) bool {
	dir, child := f.uint32(), f.uint32()
	// The child is not looked at, which would cost a cache miss for each name.
	if len(f.rest) == 0 || len(f.rest) > wire.MaxName || !l.isLive(dir) || child == 0 || child >= l.inodes.length {
		return false
	}
	key := l.key.key(dir, f.rest)
	if bytes.Compare(l.lastKey, key) >= 0 {
		return false
	}
	l.lastPage, l.lastKey = l.names.load(l.lastPage, key, child), append(l.lastKey[:0], key...)
	l.files.add(l.nameItem(key, child))
	return true
}

func (l *loader) loadSessionItem(tag byte, ses *session, f *fields) bool {
	switch tag {
	case tagReply:
		seq := f.uint64()
		at, twice := ses.findReply(seq)
		l.cacheReply(ses, at, cachedReply{seq, slices.Clone(f.rest)})
		return !twice
	case tagOpen:
		slot := f.uint32()
		l.setOpens(ses, slot, f.uint64())
		return l.isLive(slot)
	case tagLock, tagWait:
		w := &wait{slot: f.uint32()}
		w.session, w.space, w.id = ses.id, f.uint32(), f.uint64()
		w.first, w.last, w.shared, w.token, w.ticket = f.uint64(), f.uint64(), f.bool(), f.uint64(), f.uint64()
		if tag == tagLock {
			l.hold(w.slot, w.rangeLock)
			return l.isLive(w.slot) && w.ticket == 0
		}
		l.addWait(ses, w)
		return l.isLive(w.slot) || !w.queued() && w.slot < l.inodes.length
	}
	return false
}
