package blockdev

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"hamds/internal/rig"
)

type formatter struct{ program, debianPackage, want string }

var (
	mkfsExt4 = formatter{"mkfs.ext4", "e2fsprogs", "an ext2/3/4 or ldiskfs file system"}
	mkswap   = formatter{"mkswap", "util-linux", "a swap area"}
)

func formatted(t *testing.T, with formatter) string {
	t.Helper()
	program := rig.NeedProgram(t, with.program, with.debianPackage)
	path := newFile(t, 16<<20).Name()
	if out, err := exec.Command(program, path).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", program, err, out)
	}
	return path
}

func identify(t *testing.T, path string) string {
	t.Helper()
	what, err := Identify(open(t, path))
	rig.Must(t, err)
	return what
}

func TestIdentifyRealFormats(t *testing.T) {
	for _, f := range []formatter{mkfsExt4, mkswap} {
		t.Run(f.program, func(t *testing.T) {
			if got := identify(t, formatted(t, f)); got != f.want {
				t.Errorf("got %q, want %q", got, f.want)
			}
		})
	}
}

func TestIdentifySignatures(t *testing.T) {
	const size = 8 << 20
	type marks map[int64]string
	for name, c := range map[string]struct {
		size  int64
		marks marks
		want  string
	}{
		"blank":              {size, nil, ""},
		"empty":              {0, nil, ""},
		"blank, odd length":  {size + 100, nil, ""},
		"short text":         {5, marks{0: "notes"}, "unrecognised data"},
		"end of first MiB":   {size, marks{1<<20 - 1: "x"}, "unrecognised data"},
		"start of last MiB":  {size, marks{size - 1<<20: "x"}, "unrecognised data"},
		"partial last block": {size + 100, marks{size + 99: "x"}, "unrecognised data"},
		"xfs":                {size, marks{0: "XFSB"}, "XFS"},
		"btrfs":              {size, marks{0x10040: "_BHRfS_M"}, "btrfs"},
		"zfs":                {size, marks{0x21000: "\x0c\xb1\xba"}, "ZFS"},
		"lvm":                {size, marks{512: "LABELONE"}, "LVM"},
		"luks":               {size, marks{0: "LUKS\xba\xbe"}, "LUKS"},
		"md 1.2":             {size, marks{4096: "\xfc\x4e\x2b\xa9"}, "md RAID"},
		"md 1.0 over ext4":   {size, marks{1080: "\x53\xef", size - 8192: "\xfc\x4e\x2b\xa9"}, "md RAID"},
		"md 0.90":            {size, marks{size - 65536: "\xfc\x4e\x2b\xa9"}, "md RAID"},
		"gpt":                {size, marks{510: "\x55\xaaEFI PART"}, "GPT"},
		"gpt backup only":    {size + 512, marks{size: "EFI PART"}, "GPT"},
		"mbr":                {size, marks{510: "\x55\xaa"}, "MBR"},
		"fat":                {size, marks{54: "FAT16", 510: "\x55\xaa"}, "FAT"},
		"ntfs":               {size, marks{3: "NTFS    ", 510: "\x55\xaa"}, "NTFS"},
	} {
		t.Run(name, func(t *testing.T) {
			file, err := os.Create(filepath.Join(t.TempDir(), "image"))
			rig.Must(t, err)
			defer file.Close()
			rig.Must(t, file.Truncate(c.size))
			for off, text := range c.marks {
				_, err := file.WriteAt([]byte(text), off)
				rig.Must(t, err)
			}
			if got := identify(t, file.Name()); !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestInUseOnlyWhileMounted(t *testing.T) {
	backing := formatted(t, mkfsExt4)
	device := loopDevice(t, backing)
	check := func(path string, want bool) {
		t.Helper()
		if got, err := InUse(path); err != nil || got != want {
			t.Errorf("InUse(%s) = %v, %v; want %v", path, got, err, want)
		}
	}
	if got := identify(t, device); got != mkfsExt4.want {
		t.Errorf("the device holds %q", got)
	}
	check(backing, false)
	check(device, false)
	mount(t, device, "ext4", "")
	check(device, true)
}
