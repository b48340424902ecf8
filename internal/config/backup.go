package config

import (
	"fmt"
	"strings"
	"time"
	_ "time/tzdata" // A minimal host has no zone files.

	"hamds/backup"
	"hamds/backup/layout"
	"hamds/backup/store"
)

// Backup says when and where every target is backed up.
type Backup struct {
	Destinations []string `key:"destinations" required:"true" min:"1" max:"16"`
	Layout       Layout   `key:"layout"`
	Schedule     string   `key:"schedule" default:"0 2 * * *"`
	// Timezone is empty for the host's.
	Timezone string `key:"timezone"`
	Keep     Keep   `key:"keep"`
	// FullEvery is the length of the longest chain: a full backup and its increments.
	FullEvery int `key:"full_every" default:"7" min:"1" max:"32"`
	// ShipInterval is zero to ship no journal.
	ShipInterval time.Duration `key:"ship_interval" default:"2s" max:"1h"`

	// BytesPerSecond limits each destination, unless it is zero.
	BytesPerSecond int64 `key:"bytes_per_second" is:"size" min:"16KiB"`
	BlockSize      int64 `key:"block_size" is:"size" default:"1MiB" min:"4KiB" max:"16MiB"`
	// LocalCopy is the size of the largest backup that is kept in data_dir as well.
	LocalCopy int64 `key:"local_copy" is:"size" default:"1GiB"`
	// Timeout bounds a whole backup, and Stall a transfer that makes no progress.
	Timeout time.Duration `key:"timeout" default:"12h" min:"1s" max:"168h"`
	Stall   time.Duration `key:"stall_timeout" default:"1m" min:"100ms" max:"1h"`
	Retries int           `key:"retries" default:"3" min:"0" max:"10"`
	Nice    int           `key:"nice" default:"10" min:"0" max:"19"`
}

// Layout says how a backup is spread over the destinations.
type Layout struct {
	Type   string `key:"type" default:"mirror" oneof:"mirror chained interleaved osm erasure"`
	Groups int    `key:"groups" default:"1" min:"1" max:"8"`
	Data   int    `key:"data" min:"1" max:"15"`
}

// Keep says which backups are kept.
type Keep struct {
	Last    int           `key:"last" default:"3" min:"1" max:"1000"`
	Daily   int           `key:"daily" default:"7" min:"0" max:"1000"`
	Weekly  int           `key:"weekly" default:"4" min:"0" max:"1000"`
	Monthly int           `key:"monthly" default:"6" min:"0" max:"1000"`
	Journal time.Duration `key:"journal" default:"72h" max:"8760h"`
}

// BackupCommand is a program whose output is backed up, on a target's active node.
type BackupCommand struct {
	Before  []string `key:"before" min:"1" max:"64"`
	Command []string `key:"command" required:"true" min:"1" max:"64"`
	After   []string `key:"after" min:"1" max:"64"`
}

// Placement returns the layout over the destinations.
func (b *Backup) Placement() layout.Layout {
	return layout.Layout{Type: b.Layout.Type, Destinations: len(b.Destinations), Groups: b.Layout.Groups, Data: b.Layout.Data}
}

// Location returns the zone of the schedule, and of the days that are kept.
func (b *Backup) Location() *time.Location {
	if location, err := time.LoadLocation(b.Timezone); err == nil && b.Timezone != "" {
		return location
	}
	return time.Local
}

// Sources returns what is backed up of a target, which is nothing without a backup section.
func (c *Config) Sources(t Target) []string {
	switch {
	case c.Backup == nil:
		return nil
	case t.Backup == nil:
		return []string{backup.SourceState}
	}
	return []string{backup.SourceState, backup.SourceCommand}
}

func (c *Config) validateBackup(r *report) {
	for i, t := range c.Targets {
		if key := targetKey(i, "backup"); t.Backup != nil {
			checkCommand(r, child(key, "before"), t.Backup.Before)
			checkCommand(r, child(key, "command"), t.Backup.Command)
			checkCommand(r, child(key, "after"), t.Backup.After)
			if c.Backup == nil {
				r.add(key, "needs a top-level backup section, which says where backups go")
			}
		}
	}
	b := c.Backup
	if b == nil {
		return
	}
	if _, err := time.LoadLocation(b.Timezone); err != nil {
		r.add("backup.timezone", "%s is not a time zone; write one like Europe/Paris or UTC", quote(b.Timezone))
	}
	if _, err := backup.ParseSchedule(b.Schedule, time.UTC); err != nil {
		r.add("backup.schedule", "%s: %.200v", quote(b.Schedule), err)
	}
	if b.ShipInterval > 0 && b.ShipInterval < 50*time.Millisecond {
		r.add("backup.ship_interval", "is too small; the least is 50ms, and 0s ships nothing")
	}
	first := map[string]int{}
	for i, raw := range b.Destinations {
		key := item("backup.destinations", i)
		if address, err := store.Parse(raw); err != nil {
			r.add(key, "%v", err)
		} else if earlier, twice := first[address.Key()]; twice {
			r.add(key, "is the same place as destination %d, so it would add no safety; change or remove one", earlier+1)
		} else {
			first[address.Key()] = i
		}
	}
	if err := b.checkLayout(); err != nil && len(b.Destinations) > 0 && r.sound("backup.layout.type") && r.sound("backup.layout.groups") && r.sound("backup.layout.data") {
		r.add("backup.layout", "%v", err)
	}
}

func (b *Backup) checkLayout() error {
	l := b.Placement()
	if err := l.Check(); err != nil {
		return err
	}
	if l.Destinations > 1 && l.Space() == 1 {
		return fmt.Errorf("%v needs every one of its %d destinations, so the loss of any loses the backup; add destinations, or lower data or groups", l, l.Destinations)
	}
	return nil
}

// checkCommand checks a program and its arguments.
func checkCommand(r *report, key string, words []string) {
	for i, word := range words {
		if strings.Contains(word, "\x00") {
			r.add(item(key, i), "has a NUL, which a program cannot be given; remove it")
		} else if err := checkPath(word); i == 0 && err != nil {
			r.add(item(key, i), "%v", err)
		}
	}
}
