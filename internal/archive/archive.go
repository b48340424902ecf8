// Package archive joins a config and a target's state to the backup repository: it takes
// and verifies backups, and turns them back into a state. It promises that a state which
// it returns has matched its source's digest at every record.
package archive

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"hamds/backup"
	"hamds/backup/store"
	"hamds/internal/config"
	"hamds/internal/pki"
)

// Options says which repository to open, and how.
type Options struct {
	Target, Source string
	// DataDir is that of the node with the local copy, or empty to use none.
	DataDir string
	// BytesPerSecond limits each destination, unless it is zero.
	BytesPerSecond int64
}

// Archive is an open repository.
type Archive struct {
	*backup.Repository
	cfg *config.Config
}

// Open reads the key. It connects to a destination only when that is used.
func Open(cfg *config.Config, opts Options) (*Archive, error) {
	t, _ := cfg.Target(opts.Target)
	switch {
	case cfg.Backup == nil:
		return nil, fmt.Errorf("%s has no backup section; add one, with the destinations", cfg.Path)
	case opts.Source != backup.SourceState && opts.Source != backup.SourceCommand, t.Name == "":
		return nil, fmt.Errorf("%s has no source %.32q of a target %.64q", cfg.Path, opts.Source, opts.Target)
	}
	key, err := pki.BackupKey(cfg.Credentials)
	if err != nil {
		return nil, err
	}
	r := &backup.Repository{Cluster: cfg.Cluster, Target: opts.Target, Source: opts.Source, Key: key, KeyPath: pki.BackupKeyPath(cfg.Credentials)}
	if r.Destinations, err = Destinations(cfg, opts.BytesPerSecond); err != nil {
		return nil, err
	}
	if opts.DataDir != "" {
		r.Local = store.Dir(filepath.Join(opts.DataDir, "backup"))
	}
	return &Archive{r, cfg}, nil
}

// Destinations opens those of a config that has a backup section, each limited to
// bytesPerSecond unless that is zero.
func Destinations(cfg *config.Config, bytesPerSecond int64) (all []store.Store, _ error) {
	for _, raw := range cfg.Backup.Destinations {
		address, err := store.Parse(raw)
		if err != nil {
			return nil, err
		}
		s, err := store.Open(address.Resolve(filepath.Dir(cfg.Path)), store.Options{Timeout: cfg.Backup.Stall, Retries: cfg.Backup.Retries})
		if err != nil {
			return nil, err
		}
		all = append(all, store.Limit(s, store.NewLimiter(bytesPerSecond)))
	}
	return all, nil
}

// Close drops the connections.
func (a *Archive) Close() {
	for _, s := range a.Destinations {
		_ = s.Close() // Every write was durable when it returned.
	}
}

// retention returns what the config says is to be kept.
func (a *Archive) retention() backup.Retention {
	b := a.cfg.Backup
	return backup.Retention{
		Last: b.Keep.Last, Daily: b.Keep.Daily, Weekly: b.Keep.Weekly, Monthly: b.Keep.Monthly, Journal: b.Keep.Journal,
		Location: b.Location(), Patience: b.Timeout,
	}
}

// Sentences returns each distinct error's text. It is never nil.
func Sentences(errs ...error) []string {
	texts := []string{}
	for _, err := range errs {
		if joined, ok := err.(interface{ Unwrap() []error }); ok && errors.Join(joined.Unwrap()...).Error() == err.Error() {
			texts = append(texts, Sentences(joined.Unwrap()...)...)
		} else if err != nil {
			texts = append(texts, err.Error())
		}
	}
	var seen []string
	return slices.DeleteFunc(texts, func(text string) bool {
		twice := slices.Contains(seen, text)
		seen = append(seen, text)
		return twice
	})
}
