package backup

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"time"

	"hamds/backup/layout"
	"hamds/backup/store"
)

// Point says which moment of a target's history a backup holds.
type Point struct {
	// Incarnation rises with each restore. Indexes compare only within one.
	Incarnation uint64    `json:"incarnation,string"`
	Time        time.Time `json:"time"`
	// The rest is zero for a command's output.
	Index           uint64 `json:"index"`
	Epoch           uint64 `json:"epoch"`
	Inodes          uint64 `json:"inodes"`
	Digest          string `json:"digest"`
	NamespaceDigest string `json:"namespace_digest"`
}

func (p Point) compare(q Point) int {
	return cmp.Or(cmp.Compare(p.Incarnation, q.Incarnation), cmp.Compare(p.Index, q.Index), p.Time.Compare(q.Time))
}

// Manifest describes one backup.
type Manifest struct {
	Version int    `json:"version"`
	ID      string `json:"id"`
	Target  string `json:"target"`
	Source  string `json:"source"`
	Node    string `json:"node"`
	// Parent is the backup that an incremental one changes; it is empty for a full one.
	Parent string `json:"parent"`
	Point

	// Bytes and SHA256 are of the whole content, even for an incremental backup.
	Bytes  int64  `json:"bytes"`
	SHA256 string `json:"sha256"`
	// StoredBytes is the size of its blocks, before the layout adds to that.
	StoredBytes  int64         `json:"stored_bytes"`
	BlockSize    int           `json:"block_size"`
	Layout       layout.Layout `json:"layout"`
	Destinations []string      `json:"destinations"`

	// Verified is when it was last restored and found right, and Fault what has been
	// found wrong with it since. Only these ever change.
	Verified time.Time `json:"verified,omitzero"`
	Fault    string    `json:"fault"`
}

// Good reports whether the backup is proven to restore.
func (m Manifest) Good() bool { return !m.Verified.IsZero() && m.Fault == "" }

// An id is when the backup began, and a random part.
const idTime = "20060102T150405Z"

// A manifest's name is its id, and which of the layout's destinations holds this copy.
var manifestName = regexp.MustCompile(`^(\d{8}T\d{6}Z-[0-9a-f]{6})\.(0|[1-9]\d?)$`)

func newID(now time.Time) string {
	var random [3]byte
	_, _ = rand.Read(random[:]) // It ends the program rather than fail.
	return fmt.Sprintf("%s-%x", now.UTC().Format(idTime), random)
}

// Began returns when the backup with an id began, by its node's clock.
func Began(id string) time.Time {
	t, _ := timeOf(id)
	return t
}

func timeOf(id string) (time.Time, bool) {
	t, err := time.Parse(idTime, id[:min(len(id), len(idTime))])
	return t, err == nil && manifestName.MatchString(id+".0")
}

func parseManifestName(name string) (id string, position int, ok bool) {
	parts := manifestName.FindStringSubmatch(name)
	if parts == nil {
		return "", 0, false
	}
	position, _ = strconv.Atoi(parts[2])
	return parts[1], position, true
}

func (r *Repository) manifestPath(id string, position int) string {
	return r.path(fmt.Sprintf("manifests/%s.%d", id, position))
}

func (r *Repository) blocksPath(id string) string { return r.path("blocks/" + id) }

// writeManifest writes a copy to each store that is not nil, and returns their errors.
func (r *Repository) writeManifest(ctx context.Context, m Manifest, byPosition []store.Store) []error {
	sealed, err := json.Marshal(m)
	if err == nil {
		sealed, err = r.seal(sealed)
	}
	return each(byPosition, func(position int, to store.Store) error {
		if err != nil {
			return err
		}
		return to.Put(ctx, r.manifestPath(m.ID, position), sealed)
	})
}

func (r *Repository) readManifest(ctx context.Context, from store.Store, id string, position int) (m Manifest, err error) {
	name := r.manifestPath(id, position)
	raw, err := from.Get(ctx, name, 0, maxSmall)
	if err != nil {
		return m, err
	}
	if raw, err = r.unseal(raw); err == nil {
		m, err = parseManifest(raw)
	}
	switch {
	case m.Version > formatVersion:
		return m, fmt.Errorf("%s: %s has format version %d, and %w", from.Name(), name, m.Version, errNewer)
	case err == nil && (m.ID != id || m.Target != r.Target || m.Source != r.Source):
		err = fmt.Errorf("it describes backup %.32q of %.64q", m.ID, m.Target)
	}
	if err != nil {
		return m, fmt.Errorf("%s: %s is %w: %w", from.Name(), name, ErrDamaged, err)
	}
	return m, nil
}

func parseManifest(raw []byte) (m Manifest, err error) {
	const maxBlocks = 1 << 26
	if err = json.Unmarshal(raw, &m); err == nil {
		err = m.Layout.Check()
	}
	if err == nil && (m.BlockSize < MinBlock || m.BlockSize > MaxBlock || m.StoredBytes < 1 || m.StoredBytes/int64(m.BlockSize) > maxBlocks ||
		m.Bytes < 0 || len(m.Destinations) != m.Layout.Destinations) {
		err = errors.New("its sizes do not fit together")
	}
	return m, err
}
