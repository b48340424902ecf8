package testbed

import (
	"context"
	"os"
	"path/filepath"

	"hamds/backup"
	"hamds/internal/archive"
	"hamds/internal/rig"
)

// NewSite returns a second site: a cluster with a copy of this one's credentials, and
// neither a journal nor a daemon.
func (c *Cluster) NewSite(opts Options) *Cluster {
	c.t.Helper()
	site := Plan(c.t, opts)
	// os.CopyFS would let everyone read the keys.
	if cp := site.Spawn("cp", nil, nil, "cp", "-a", c.Config.Credentials, site.Config.Credentials); cp.Wait() != 0 {
		c.t.Fatal(cp.Stderr())
	}
	site.attachDisks()
	site.connectAdmin()
	c.t.Cleanup(site.stop)
	return site
}

// Destroy kills every daemon at one instant, and removes the journals and every data_dir.
func (c *Cluster) Destroy() {
	c.t.Helper()
	c.KillAll()
	for _, target := range c.Options.Targets {
		if target.Device != "" {
			rig.Must(c.t, os.RemoveAll(filepath.Join(c.Dir, target.Device)))
		}
	}
	for _, n := range c.Nodes {
		rig.Must(c.t, os.RemoveAll(filepath.Join(n.Dir, "data")))
	}
}

// Shipment reads a target's shipped journal from the destinations, as a restore would.
type Shipment struct {
	catalog           *backup.Catalog
	incarnation, last uint64
}

// Shipment returns one that begins at the target's newest backup.
func (c *Cluster) Shipment(target string) *Shipment {
	c.t.Helper()
	a, err := archive.Open(c.Config, archive.Options{Target: c.Target(target).Name, Source: backup.SourceState})
	rig.Must(c.t, err)
	c.t.Cleanup(a.Close)
	catalog, err := a.Survey(c.Context(), false)
	rig.Must(c.t, err)
	newest := catalog.Newest((*backup.Backup).Good)
	if newest == nil {
		c.t.Fatal("there is no backup for shipped records to follow")
	}
	return &Shipment{catalog, newest.Incarnation, newest.Index}
}

// Last returns the last record that has arrived. A gap before it is an error.
func (s *Shipment) Last(ctx context.Context) (uint64, error) {
	err := s.catalog.Replay(ctx, s.incarnation, s.last, func(_ uint64, records [][]byte) error {
		s.last += uint64(len(records))
		return nil
	})
	return s.last, err
}
