package backup

import (
	"testing"

	"hamds/backup/store/storetest"
	"hamds/internal/testbed"
)

func TestShippingOutlivesEachNode(t *testing.T) {
	onBothJournals(t, func(t *testing.T, opts testbed.Options) {
		opts.FullSpeed = opts.Targets[0].Journal == testbed.Raft
		s := start(t, opts)
		first, shipment, l := s.list()[0], s.Shipment(only), s.startLoad()
		for _, killActive := range []bool{false, true} {
			active, victim := s.preferredPair()
			if s.waitDuty(victim); killActive {
				victim = active
			}
			victim.Kill()
			l.progress()
			s.waitShipped(shipment)
			victim.Start()
			s.WaitHealthy()
		}
		l.end()
		source := s.waitShipped(shipment)
		s.Destroy()
		r := s.restore("latest")
		if source.match(t, r); r.Backup != first.ID {
			t.Errorf("backup %s was made after %s, as if to close a gap", r.Backup, first.ID)
		}
	})
}

func TestDaemonsShipTheirLastRecordsAsTheyStop(t *testing.T) {
	t.Parallel()
	s := plan(t, testbed.Options{FullSpeed: true})
	s.Options.YAML = replace(t, s.Options.YAML, "ship_interval: 100ms", "ship_interval: 1h")
	s.WriteConfig()
	s.start()
	s.fill(only, 1)
	source := history{TargetStatus: s.WaitConverged(only)}
	for _, n := range s.Nodes {
		n.Terminate()
	}
	s.Destroy()
	source.match(t, s.restore("latest"))
}

func TestShippingGoesOnWithoutADestination(t *testing.T) {
	t.Parallel()
	server, directory := storetest.S3(t), "file://"+t.TempDir()
	s := start(t, testbed.Options{FullSpeed: true}, server.URL, directory)
	_, n := s.Pair(only)
	s.waitDuty(n)
	both := s.Shipment(only)
	s.Options.YAML = section(server.URL)
	s.WriteConfig()
	remote := s.Shipment(only)
	s.Options.YAML = section(server.URL, directory)
	s.WriteConfig()

	server.Stop()
	s.fill(only, 1)
	s.waitShipped(both)
	s.waitProblem("is not being shipped to", "s3://")
	s.waitEvent(n, "shipping-stalled", "s3://")
	server.Start()
	source := s.waitShipped(remote)
	s.waitEvent(n, "shipping-resumed")
	s.WaitHealthy()

	s.Destroy()
	server.Stop()
	r := s.tryRestore("latest", "--json")
	expect(t, r, 0, "may hold something newer", "s3://")
	source.match(t, decode[restored](t, r.Stdout))
}
