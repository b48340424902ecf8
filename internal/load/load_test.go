package load

import (
	"strings"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/testbed"
)

// The check is worth nothing unless it can fail, so another client plays the
// part of a service that loses one file and repeats another.
func TestLostAndRepeatedFilesAreFound(t *testing.T) {
	c := testbed.Start(t, testbed.Options{})
	other, stop := c.Client(""), make(chan struct{})
	var planted int64
	result, err := Run(c.Context(), c.Client(""), Options{
		Inflight: 1, Rate: 20, Stop: stop, Cleanup: true,
		Progress: func(acknowledged int64, _ time.Duration) {
			switch {
			case planted == 0 && acknowledged > 0:
				planted = tamper(t, other, acknowledged)
			case planted > 0 && acknowledged > planted:
				planted = -1
				close(stop)
			}
		},
	})
	if err == nil || !strings.Contains(err.Error(), "1 acknowledged files are missing") || result.Lost != 1 || result.AppliedTwice != 1 {
		t.Fatalf("got %+v, %v", result, err)
	}
	if _, err := other.Resolve(c.Context(), result.Directory); err != nil {
		t.Errorf("the evidence was cleaned up: %v", err)
	}
}

func tamper(t *testing.T, c *client.Client, from int64) (planted int64) {
	entries, _, err := c.ReadDir(t.Context(), client.Root, "")
	if err != nil || len(entries) != 1 {
		t.Fatalf("the root holds %v (%v)", entries, err)
	}
	if err := c.Unlink(t.Context(), entries[0].Ino, Name(0)); err != nil {
		t.Fatal(err)
	}
	for planted = from + 5; planted < from+1000; planted += 5 {
		if _, err = c.Create(t.Context(), entries[0].Ino, Name(planted), 0o644); err == nil {
			return planted
		}
	}
	t.Fatal(err)
	return 0
}
