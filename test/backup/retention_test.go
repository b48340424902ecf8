package backup

import (
	"slices"
	"testing"

	"hamds/backup"
	"hamds/internal/testbed"
)

func TestTheLeastRetentionStillRestores(t *testing.T) {
	t.Parallel()
	s := start(t, testbed.Options{FullSpeed: true, YAML: "  keep: {last: 1, daily: 0, weekly: 0, monthly: 0, journal: 0s}\n"})
	first := s.list()[0]
	s.fill(only, 1)
	if full := s.backUp("--full"); !slices.Equal(full.Removed, []string{first.ID}) || len(s.objects(backup.SourceState, "blocks/"+first.ID+"/*")) > 0 {
		t.Fatalf("%+v has not let %s go", full, first.ID)
	}
	s.fill(only, 1)
	if increment := s.backUp(); increment.Parent == "" || len(increment.Removed) > 0 {
		t.Fatalf("want an increment that keeps its parent, got %+v", increment)
	}
	s.fill(only, 1)
	source := s.waitShipped(s.Shipment(only))
	s.Destroy()
	source.match(t, s.restore("latest"))
}
