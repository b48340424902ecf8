package bench

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"hamds/internal/load"
	"hamds/internal/mount/mounttest"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// mountMooseFS starts a master and a mount in the cluster's part of loopback. Empty files
// need no chunkserver. Both give up their default nice of -19, which on shared cores
// would favour them.
func mountMooseFS(b *testing.B, c *testbed.Cluster, saveMode int) string {
	master, mount := rig.NeedProgram(b, "mfsmaster", "moosefs-master"), rig.NeedProgram(b, "mfsmount", "moosefs-client")
	dir, err := os.MkdirTemp(c.Dir, "moosefs-")
	rig.Must(b, err)
	config := fmt.Sprintf("WORKING_USER = root\nWORKING_GROUP = root\nNICE_LEVEL = 0\nDISABLE_OOM_KILLER = 0\nCHANGELOG_SAVE_MODE = %d\n"+
		"DATA_PATH = %s\nEXPORTS_FILENAME = %[2]s/exports\nTOPOLOGY_FILENAME = %[2]s/topology\n", saveMode, dir)
	var host, port string
	for _, listener := range []string{"MATOML", "MATOCS", "MATOCL"} {
		host, port, err = net.SplitHostPort(c.SpareAddress())
		rig.Must(b, err)
		config += fmt.Sprintf("%s_LISTEN_HOST = %s\n%[1]s_LISTEN_PORT = %[3]s\n", listener, host, port)
	}
	for name, text := range map[string]string{
		"master.cfg": config, "mount.cfg": "", "topology": "", "exports": "127.0.0.0/8 / rw,alldirs,maproot=0:0\n", "metadata.mfs": "MFSM NEW",
	} {
		rig.Must(b, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	c.Spawn("mfsmaster", nil, nil, master, "-f", "-c", filepath.Join(dir, "master.cfg"), "start")
	c.Eventually("mfsmaster listens", func() bool {
		conn, err := net.DialTimeout("tcp", net.JoinHostPort(host, port), time.Second)
		return err == nil && conn.Close() == nil
	})
	point := mounttest.Point(b)
	p := c.Spawn("mfsmount", nil, nil, mount, "-f", "-c", filepath.Join(dir, "mount.cfg"), "-H", host, "-P", port, "-o", "mfsnice=0,mfsallowoomkiller", point)
	b.Cleanup(p.Kill)
	c.Eventually("MooseFS is mounted", func() bool { return mounttest.Mounted(b, point) })
	return point
}

// fsMark returns the files a second that fs_mark reports, over all its workers.
func fsMark(b *testing.B, c *testbed.Cluster, mount string, workers, files int, shared bool) float64 {
	dir, err := os.MkdirTemp(mount, "")
	rig.Must(b, err)
	args := []string{"-s", "0", "-S", "0", "-k", "-n", strconv.Itoa(files / workers), "-l", os.DevNull}
	if shared {
		args = append(args, "-t", strconv.Itoa(workers), "-d", filepath.Base(dir))
	} else {
		for i := range workers {
			args = append(args, "-d", fmt.Sprintf("%s/%d", filepath.Base(dir), i))
		}
	}
	// fs_mark takes only short paths.
	p := c.Spawn("fs_mark", nil, nil, "env", append([]string{"-C", mount, rig.NeedProgram(b, "fs_mark", "fsmark")}, args...)...)
	code, fields := p.Wait(), strings.Fields(p.Stdout())
	if code != 0 || len(fields) < 5 || fields[len(fields)-4] != strconv.Itoa(files) {
		b.Fatalf("fs_mark exited with %d, and should have made %d files:\n%s%s", code, files, p.Stdout(), p.Stderr())
	}
	rate, err := strconv.ParseFloat(fields[len(fields)-2], 64)
	rig.Must(b, err)
	return rate
}

func BenchmarkMountCreates(b *testing.B) {
	const unsyncedMode, syncedMode = 0, 2
	mounttest.Need(b)
	c := testbed.Start(b, testbed.Options{JournalSize: 1 << 30})
	ours, synced, unsynced := mounttest.Start(b, c).Dir, mountMooseFS(b, c, syncedMode), mountMooseFS(b, c, unsyncedMode)
	ceiling := mountHollow(b)
	lone := run(b, c.Client(""), load.Options{Duration: 2 * time.Second, Inflight: 1})
	figure("Creates one at a time, with no mount", fmt.Sprintf("%.0f/s", lone.OpsPerSecond), "", true)
	for _, row := range []struct {
		what, rival    string
		workers, files int
		shared         bool
		target         float64
	}{
		{"1 worker, beside MooseFS synced", synced, 1, 3200, true, 1.5},
		{"16 workers in a directory each, beside MooseFS unsynced", unsynced, 16, 9600, false, 3},
		{"16 workers in one directory, beside MooseFS unsynced", unsynced, 16, 6400, true, 3},
	} {
		var mine, theirs, most, ratios []float64
		for round := range rounds(b) {
			mine = append(mine, fsMark(b, c, ours, row.workers, row.files, row.shared))
			theirs = append(theirs, fsMark(b, c, row.rival, row.workers, row.files, row.shared))
			most = append(most, fsMark(b, c, ceiling, row.workers, row.files, row.shared))
			ratios = append(ratios, mine[round]/theirs[round])
		}
		figure("`fs_mark -s 0 -S 0`, "+row.what, fmt.Sprintf("%.0f/s beside %.0f/s: %.2f×; with no server %.0f/s", median(mine), median(theirs), median(ratios), median(most)),
			fmt.Sprintf("≥ %g×", row.target), median(ratios) >= row.target)
	}
}

func listingTime(b *testing.B, path string, files int64) time.Duration {
	began := time.Now()
	dir, err := os.Open(path)
	rig.Must(b, err)
	defer dir.Close()
	for err == nil {
		var names []string
		names, err = dir.Readdirnames(1024)
		files -= int64(len(names))
	}
	if !errors.Is(err, io.EOF) || files != 0 {
		b.Fatalf("the listing ended with %v, and %d names short", err, files)
	}
	return time.Since(began)
}

func BenchmarkMountListing(b *testing.B) {
	const small, large = 100_000, 1_000_000
	mounttest.Need(b)
	c := testbed.Start(b, testbed.Options{JournalSize: 1 << 30})
	m, times := mounttest.Start(b, c), map[int64][]time.Duration{}
	for _, files := range []int64{small, large} {
		dir := run(b, c.Client(""), load.Options{Files: files}).Directory
		for range rounds(b) {
			times[files] = append(times[files], listingTime(b, m.Path(dir), files))
		}
	}
	ratio := median(times[large]).Seconds() / median(times[small]).Seconds()
	figure("Listing 100,000 and 1,000,000 files through a mount", fmt.Sprintf("%s and %s: %.1f×", millis(median(times[small])), millis(median(times[large])), ratio),
		"about 10×, ≤ 13×", ratio <= 13)
}
