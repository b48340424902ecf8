// Package events keeps a node's own history: what it saw and decided, whether or
// not it could write to a journal at the time. Each event also goes to the log,
// in the same words.
package events

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	"hamds/internal/admin"
	"hamds/internal/wire"
)

const (
	// The file holds a JSON object a line. Once it has keep lines it replaces the
	// older file, so between keep and twice as many events survive a restart.
	fileName    = "events.jsonl"
	olderSuffix = ".1"
	keep        = 2000
	version     = 1
	// maxUnwritten events wait for a slow disk. Later ones stay in memory only.
	maxUnwritten = 256
	closeTimeout = time.Second
)

type line struct {
	Version int `json:"version"`
	admin.Event
}

// Book is a node's history. It is safe for concurrent use, and never waits for the disk.
type Book struct {
	node      string
	path      string
	log       *slog.Logger
	notify    func(admin.Event)
	unwritten chan admin.Event
	written   chan struct{}

	mu     sync.Mutex
	recent []admin.Event
	closed bool
}

// Open reads the history in a data directory, and starts adding to it. notify
// hears of each new event, and must not block.
func Open(dir, node string, log *slog.Logger, notify func(admin.Event)) (*Book, error) {
	b := &Book{
		node: node, path: filepath.Join(dir, fileName), log: log, notify: notify,
		unwritten: make(chan admin.Event, maxUnwritten), written: make(chan struct{}),
	}
	_, olderErr := b.read(b.path + olderSuffix)
	lines, err := b.read(b.path)
	if err := errors.Join(olderErr, err); err != nil {
		return nil, err
	}
	go b.write(lines)
	return b, nil
}

// read passes over a line that a crash has cut, or that a later version wrote.
func (b *Book) read(path string) (lines int, err error) {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	defer f.Close()
	for in := bufio.NewScanner(f); in.Scan(); {
		if l := (line{}); json.Unmarshal(in.Bytes(), &l) == nil && l.Version == version {
			b.remember(l.Event)
			lines++
		}
	}
	return lines, nil
}

func (b *Book) remember(e admin.Event) {
	b.recent = append(b.recent[max(0, len(b.recent)+1-2*keep):], e)
}

func (b *Book) write(lines int) {
	defer close(b.written)
	failing := false
	for e := range b.unwritten {
		var err error
		if lines++; lines > keep {
			lines, err = 1, os.Rename(b.path, b.path+olderSuffix)
		}
		err = errors.Join(err, appendLine(b.path, line{version, e}))
		if err != nil && !failing {
			b.log.Error("events will not survive a restart", "error", err)
		}
		failing = err != nil
	}
}

func appendLine(path string, l line) error {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return err
	}
	if info, err := f.Stat(); err == nil && info.Size() > 0 {
		last := make([]byte, 1)
		if _, err := f.ReadAt(last, info.Size()-1); err == nil && last[0] != '\n' {
			_, _ = f.WriteString("\n") // The write below reports a failure.
		}
	}
	return errors.Join(json.NewEncoder(f).Encode(l), f.Close())
}

// Add records an event, and returns it with its id, time and node filled in.
func (b *Book) Add(level slog.Level, e admin.Event) admin.Event {
	e.ID, e.Time, e.Node = formatID(rand.Uint64()), time.Now().UTC(), b.node
	e.Phases = append([]admin.Phase{}, e.Phases...)

	attrs := []slog.Attr{slog.String("event", e.Kind)}
	for _, a := range [][2]string{{"target", e.Target}, {"code", e.Code}, {"verdict", e.Verdict}} {
		if a[1] != "" {
			attrs = append(attrs, slog.String(a[0], a[1]))
		}
	}
	if e.Epoch != 0 {
		attrs = append(attrs, slog.Uint64("epoch", e.Epoch))
	}
	for _, p := range e.Phases {
		attrs = append(attrs, slog.Float64(p.Name+"_ms", p.MS))
	}
	b.log.LogAttrs(context.Background(), level, e.Reason, attrs...)
	b.notify(e)

	b.mu.Lock()
	defer b.mu.Unlock()
	b.remember(e)
	if !b.closed && len(b.unwritten) < maxUnwritten {
		b.unwritten <- e
	}
	return e
}

// List returns the events, oldest first.
func (b *Book) List() []admin.Event {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.recent)
}

// Close waits a moment for the last events to be written.
func (b *Book) Close() {
	b.mu.Lock()
	b.closed = true
	close(b.unwritten)
	b.mu.Unlock()
	select {
	case <-b.written:
	case <-time.After(closeTimeout):
	}
}

// Level returns the log level for good news or bad.
func Level(bad bool) slog.Level {
	if bad {
		return slog.LevelError
	}
	return slog.LevelInfo
}

func formatID(id uint64) string { return fmt.Sprintf("%016x", id) }

// Phase gives a duration the form in which it is reported.
func Phase(name string, d time.Duration) admin.Phase {
	return admin.Phase{Name: name, MS: float64(d.Microseconds()) / 1000}
}

// ToRecord converts an event that Add returned for a target's journal.
func ToRecord(e admin.Event) *wire.Event {
	id, _ := strconv.ParseUint(e.ID, 16, 64)
	r := &wire.Event{Id: id, Time: e.Time.UnixNano(), Node: e.Node, Kind: e.Kind, Code: e.Code, Reason: e.Reason, Verdict: e.Verdict, Epoch: e.Epoch}
	r.Phases = PhasesToRecord(e.Phases)
	return r
}

// PhasesToRecord converts phases for a journal.
func PhasesToRecord(phases []admin.Phase) (records []*wire.Phase) {
	for _, p := range phases {
		records = append(records, &wire.Phase{Name: p.Name, Nanos: int64(p.MS*1000+0.5) * 1000})
	}
	return records
}

// FromRecord is the reverse of ToRecord.
func FromRecord(target string, r *wire.Event) admin.Event {
	return admin.Event{
		ID: formatID(r.Id), Time: time.Unix(0, r.Time).UTC(), Node: r.Node, Target: target,
		Kind: r.Kind, Code: r.Code, Reason: r.Reason, Verdict: r.Verdict, Epoch: r.Epoch, Phases: PhasesFromRecord(r.Phases),
	}
}

// PhasesFromRecord is the reverse of PhasesToRecord. It never returns nil.
func PhasesFromRecord(records []*wire.Phase) []admin.Phase {
	phases := []admin.Phase{}
	for _, p := range records {
		phases = append(phases, Phase(p.Name, time.Duration(p.Nanos)))
	}
	return phases
}
