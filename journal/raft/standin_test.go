package raft

import (
	"io"
	"path/filepath"
	"slices"
	"testing"

	"hamds/journal"
)

func TestStandInKeepsItsRecordsAndCheckpoints(t *testing.T) {
	t.Parallel()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	writing := func(text string) func(io.Writer) error {
		return func(out io.Writer) error {
			_, err := io.WriteString(out, text)
			return err
		}
	}
	opts := Options{Dir: filepath.Join(t.TempDir(), "raft", "mdt0"), Target: "mdt0", Self: "a"}
	must(Seed(opts, 0, journal.Base{Epoch: 7, Index: 100, Checkpoint: writing("seed")}))
	for _, text := range []string{"first", "second"} {
		s, err := OpenStandIn(opts)
		must(err)
		must(s.Append([][]byte{[]byte("covered")}))
		must(s.Checkpoint(writing(text)))
		must(s.Append([][]byte{[]byte("after the " + text)}))
		must(s.Close())
	}

	c, err := OpenCopy(opts)
	must(err)
	defer c.Close()
	var got []string
	index, err := c.LoadCheckpoint(t.Context(), func(in io.Reader) error {
		content, err := io.ReadAll(in)
		got = append(got, string(content))
		return err
	})
	must(err)
	_, err = c.Read(t.Context(), index, func(r journal.Record) error {
		got = append(got, string(r.Data))
		return nil
	})
	must(err)
	if want := []string{"second", "after the second"}; index != 103 || !slices.Equal(got, want) {
		t.Errorf("from record %d the copy holds %q, want %q from 103", index, got, want)
	}
}
