// Package backup is the repository of backups and shipped journals: their format,
// what is kept, and when the next is due. It carries opaque bytes. docs/backup-format.md
// describes the objects.
//
// Three rules make it safe with no locks, whoever else writes at the time:
//
//   - a manifest is written after all its blocks and deleted before them, so a backup
//     that is listed is complete;
//   - blocks and segments never change, and each proves its own name;
//   - whatever is not understood, or may still be being written, is kept.
//
// The package serves mdsd and hamonctl. Other programs use package client.
package backup

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"filippo.io/age"

	"hamds/backup/internal/spread"
	"hamds/backup/store"
)

// formatVersion covers every object in a repository.
const formatVersion = 1

// errNewer is not damage: what it marks must be neither repaired nor pruned.
var errNewer = fmt.Errorf("this program knows version %d: upgrade it", formatVersion)

// The sources that a target's backups come from. Each has a repository of its own.
const (
	SourceState   = "state"
	SourceCommand = "command"
)

// MinBlock and MaxBlock bound the size of a block.
const (
	MinBlock = spread.MinBlock
	MaxBlock = spread.MaxBlock
)

// ErrDamaged marks an object that is missing, cut or altered.
var ErrDamaged = spread.ErrDamaged

// Repository is the backups of one source of one target. Its fields do not change
// once it is in use, and it is then safe for concurrent use.
type Repository struct {
	Cluster, Target, Source string
	Key                     *age.X25519Identity
	// KeyPath names the key in errors.
	KeyPath      string
	Destinations []store.Store
	// Local, unless nil, holds a copy of the newest backup and of those that it needs.
	Local store.Store
}

// Progress is told of bytes as they are moved, from any goroutine. It may be nil.
type Progress func(bytes int)

func (p Progress) add(bytes int) {
	if p != nil {
		p(bytes)
	}
}

func (r *Repository) path(name string) string {
	return r.Cluster + "/" + r.Target + "/" + r.Source + "/" + name
}

// marker is the one object that is not encrypted. It tells a wrong key from damage.
type marker struct {
	Version int    `json:"version"`
	Key     string `json:"key"`
}

const (
	markerName = "repository.json"
	maxMarker  = 4 << 10
)

// keyID must not give the recipient away, since whoever has that can forge a backup.
func (r *Repository) keyID() string {
	sum := sha256.Sum256([]byte(r.Key.Recipient().String()))
	return fmt.Sprintf("%x", sum[:8])
}

// checkMarker reports whether a destination has a sound marker, and fails if that is
// not for this key and format.
func (r *Repository) checkMarker(ctx context.Context, at store.Store) (found bool, err error) {
	raw, err := at.Get(ctx, r.path(markerName), 0, maxMarker)
	var m marker
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return false, nil
	case err != nil:
		return false, err
	case json.Unmarshal(raw, &m) != nil || m.Version == 0:
		return false, nil //nolint:nilerr // The manifests will show whether the key fits.
	case m.Version > formatVersion:
		return false, fmt.Errorf("%s: %s gives format version %d, and %w", at.Name(), r.path(markerName), m.Version, errNewer)
	case m.Key == r.keyID():
	case r.opensManifests(ctx, at):
		return false, nil
	default:
		return false, fmt.Errorf("%s: wrong key: %s says that the backups were made with key %.16s, and %s is key %s; put the right one there",
			at.Name(), r.path(markerName), m.Key, r.KeyPath, r.keyID())
	}
	return true, nil
}

// opensManifests reports whether a destination has manifests, and the key opens them all.
// A marker that says otherwise is then what is damaged.
func (r *Repository) opensManifests(ctx context.Context, at store.Store) (opened bool) {
	entries, _ := at.List(ctx, r.path("manifests"))
	for _, e := range entries {
		if id, position, ok := parseManifestName(e.Name); ok {
			if _, err := r.readManifest(ctx, at, id, position); err != nil {
				return false
			}
			opened = true
		}
	}
	return opened
}

// checkKey fails if all of a destination's manifests are for another key. A marker for
// this one would lock their owner out.
func (r *Repository) checkKey(ctx context.Context, at store.Store) error {
	entries, err := at.List(ctx, r.path("manifests"))
	for _, e := range entries {
		if id, position, ok := parseManifestName(e.Name); ok {
			_, err = r.readManifest(ctx, at, id, position)
			switch _, foreign := errors.AsType[*age.NoIdentityMatchError](err); {
			case foreign:
				err = fmt.Errorf("%s: wrong key: %s opens nothing in %s; put the right one there", at.Name(), r.KeyPath, r.path("manifests"))
			case errors.Is(err, ErrDamaged), isMissing(err):
				return nil
			default:
				return err
			}
		}
	}
	return err
}

// enter makes a destination ready to be written to.
func (r *Repository) enter(ctx context.Context, at store.Store) error {
	if found, err := r.checkMarker(ctx, at); found || err != nil {
		return err
	}
	if err := r.checkKey(ctx, at); err != nil {
		return err
	}
	raw, err := json.Marshal(marker{formatVersion, r.keyID()})
	if err != nil {
		return err
	}
	return at.Put(ctx, r.path(markerName), append(raw, '\n'))
}
