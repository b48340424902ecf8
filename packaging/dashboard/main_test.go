package main

import (
	"bytes"
	"os"
	"testing"
)

func TestCommittedDashboardIsCurrent(t *testing.T) {
	want, err := render()
	if err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile("../../configs/monitoring/dashboard.json"); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("the dashboard is out of date; run `make generate` (reading it: %v)", err)
	}
}
