package objects

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"hamds/client"
	"hamds/internal/durable"
)

// Xattr is the attribute of a target's root that holds the id of its DATA.
const Xattr = "trusted.hamds.data"

const (
	markerName     = "hamds-data.json"
	markerVersion  = 1
	maxMarkerBytes = 4096
)

// Owner names the target that a DATA belongs to.
type Owner struct {
	Cluster   string `json:"cluster"`
	ClusterID string `json:"cluster_id"`
	Target    string `json:"target"`
}

type marker struct {
	Version int `json:"version"`
	Owner
	ID string `json:"id"`
}

// Inspect returns the error that Attach would for all that shows without the service.
func Inspect(dir string, owner Owner) error {
	_, _, err := inspect(dir, owner)
	return err
}

// inspect returns an empty id for a directory that is free to become a DATA.
func inspect(dir string, owner Owner) (s *Store, id string, err error) {
	if dir, err = filepath.Abs(dir); err != nil {
		return nil, "", err
	}
	info, err := os.Stat(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, "", fmt.Errorf("the data directory %s does not exist; mount the file system that holds it, or for a target's first mount make it, empty", dir)
	case err != nil:
		return nil, "", fmt.Errorf("the data directory cannot be reached: %w", err)
	case !info.IsDir():
		return nil, "", fmt.Errorf("the data directory %s is not a directory; give one that all clients can reach", dir)
	}
	stat := info.Sys().(*syscall.Stat_t)
	s = &Store{dir: dir, uid: int(stat.Uid), gid: int(stat.Gid)}
	// The marker comes before any object, so it is read after the listing.
	other, err := s.anyContent()
	if err != nil {
		return nil, "", fmt.Errorf("the data directory cannot be read: %w; run this as its owner or as root", err)
	}
	m, err := s.readMarker()
	switch {
	case errors.Is(err, fs.ErrNotExist) && other == "":
		return s, "", nil
	case errors.Is(err, fs.ErrNotExist):
		return nil, "", fmt.Errorf("%s is not a data directory: it has no %s, and is not empty (it holds %q); give the target's own, or for a first mount an empty one", dir, markerName, other)
	case err != nil:
		return nil, "", err
	case m.ClusterID != owner.ClusterID:
		return nil, "", fmt.Errorf("%s belongs to another cluster (%s, id %s; this one has id %s); give this target's own data directory", dir, m.Cluster, m.ClusterID, owner.ClusterID)
	case m.Target != owner.Target:
		return nil, "", fmt.Errorf("%s belongs to target %s, not %s; each target needs a data directory of its own", dir, m.Target, owner.Target)
	}
	return s, m.ID, nil
}

// anyContent returns a name in DATA that a new one would not have, or "".
func (s *Store) anyContent() (string, error) {
	dir, err := os.Open(s.dir)
	if err != nil {
		return "", err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(listBatch)
	for _, name := range names {
		if name != "lost+found" && !strings.HasPrefix(name, markerName) {
			return name, nil
		}
	}
	if errors.Is(err, io.EOF) {
		return "", nil
	}
	return "", err
}

func (s *Store) readMarker() (m marker, err error) {
	file, err := os.Open(filepath.Join(s.dir, markerName))
	if err != nil {
		return m, fmt.Errorf("%w; run this as the data directory's owner or as root", err)
	}
	defer file.Close()
	err = json.NewDecoder(io.LimitReader(file, maxMarkerBytes)).Decode(&m)
	switch {
	case m.Version > markerVersion:
		return m, fmt.Errorf("%s has format version %d, and this program reads only %d; upgrade it", file.Name(), m.Version, markerVersion)
	case err != nil, m.Version != markerVersion, m.ID == "":
		return m, fmt.Errorf("%s is damaged; restore it from a copy of the data directory", file.Name())
	}
	return m, nil
}

// writeMarker returns the id of whichever marker got there first.
func (s *Store) writeMarker(owner Owner) (string, error) {
	draft, err := os.CreateTemp(s.dir, markerName+".*")
	if err != nil {
		return "", fmt.Errorf("the data directory cannot be written: %w; run this as its owner or as root", err)
	}
	defer os.Remove(draft.Name())
	defer draft.Close()
	if err := errors.Join(json.NewEncoder(draft).Encode(marker{markerVersion, owner, rand.Text()}), s.hand(draft.Name()), draft.Sync()); err != nil {
		return "", err
	}
	if err := os.Link(draft.Name(), filepath.Join(s.dir, markerName)); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	if err := durable.SyncDir(s.dir); err != nil {
		return "", err
	}
	_, id, err := inspect(s.dir, owner)
	return id, err
}

// Attach returns the target's DATA. If the target has none yet and adopt is set, an
// empty directory becomes it. The client must be allowed trusted xattrs.
func Attach(ctx context.Context, c *client.Client, dir string, owner Owner, adopt bool) (*Store, error) {
	// Objects follow the xattr, which follows the marker: reading in the other order
	// keeps a mount that is ahead of this one from looking like a fault.
	s, _, err := inspect(dir, owner)
	if err != nil {
		return nil, err
	}
	content, err := s.anyContent()
	if err != nil {
		return nil, err
	}
	bound, err := c.Getxattr(ctx, client.Root, Xattr)
	if err != nil && !errors.Is(err, syscall.ENODATA) {
		return nil, err
	}
	_, id, err := inspect(dir, owner)
	switch {
	case err != nil:
		return nil, err
	case len(bound) > 0:
	case content != "":
		return nil, fmt.Errorf("%s has objects, but target %s knows of no data directory, so its journal was made anew; restore the journal, or give an empty directory", s.dir, owner.Target)
	case !adopt:
		return nil, fmt.Errorf("target %s has no data directory yet; its first `hamonctl mount` gives it one", owner.Target)
	default:
		if id == "" {
			if id, err = s.writeMarker(owner); err != nil {
				return nil, err
			}
		}
		if err := c.Setxattr(ctx, client.Root, Xattr, []byte(id), client.XattrCreate); err != nil && !errors.Is(err, syscall.EEXIST) {
			return nil, fmt.Errorf("recording the data directory in target %s: %w", owner.Target, err)
		}
		if bound, err = c.Getxattr(ctx, client.Root, Xattr); err != nil {
			return nil, err
		}
	}
	if string(bound) != id {
		return nil, fmt.Errorf("target %s already keeps its files in another data directory than %s; give the one whose %s has the id %s, and see that its file system is mounted", owner.Target, s.dir, markerName, bound)
	}
	return s, nil
}
