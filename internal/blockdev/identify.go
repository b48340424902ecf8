package blockdev

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// edge is how much of each end of a device Identify reads. Every signature
// below lies within it.
const edge = 1 << 20

type signature struct {
	what    string
	magic   string
	offsets []int64
}

// signatures lists containers before their contents, since a RAID member also
// shows the file system on it, and two-byte magics last, since they can match
// by chance.
func signatures(length int64) []signature {
	const zfs = "a ZFS pool member"
	// md keeps metadata 1.1 and 1.2 at the start, and 0.90 and 1.0 near the end.
	md := []int64{0, 4096, length&^(64<<10-1) - 64<<10, (length - 8<<10) &^ (4<<10 - 1)}
	var uberblocks []int64
	for off := int64(128 << 10); off < 256<<10; off += 1 << 10 {
		uberblocks = append(uberblocks, off, off+256<<10)
	}
	return []signature{
		{"an md RAID member", "\xfc\x4e\x2b\xa9", md},
		{"a LUKS encrypted volume", "LUKS\xba\xbe", []int64{0}},
		{"an LVM physical volume", "LABELONE", []int64{0, 512, 1024, 1536}},
		{"an XFS file system", "XFSB", []int64{0}},
		{"a btrfs file system", "_BHRfS_M", []int64{64<<10 + 64}},
		{"a swap area", "SWAPSPACE2", []int64{4<<10 - 10, 8<<10 - 10, 16<<10 - 10, 64<<10 - 10}},
		{"a GPT partition table", "EFI PART", []int64{512, 4096, length - 512, length - 4096}},
		{zfs, "\x0c\xb1\xba\x00\x00\x00\x00\x00", uberblocks},
		{zfs, "\x00\x00\x00\x00\x00\xba\xb1\x0c", uberblocks},
		{"an NTFS file system", "NTFS    ", []int64{3}},
		{"a FAT file system", "FAT32   ", []int64{82}},
		{"a FAT file system", "FAT1", []int64{54}},
		{"an ext2/3/4 or ldiskfs file system", "\x53\xef", []int64{1080}},
		{"an MBR partition table", "\x55\xaa", []int64{510}},
	}
}

// Unrecognised is what Identify says of data with no signature that it knows.
const Unrecognised = "unrecognised data"

// Identify names what the device holds, in words that fit after "it holds". It
// returns "" only if the first and the last MiB are all zero.
func Identify(d *Device) (what string, err error) {
	length, err := d.measure()
	if err != nil {
		return "", err
	}
	head, err := d.readExtent(0, min(edge, length))
	if err != nil {
		return "", err
	}
	tail, err := d.readExtent(max(0, length-edge)&^(BlockSize-1), length)
	if err != nil {
		return "", err
	}
	if head.blank() && tail.blank() {
		return "", nil
	}
	for _, s := range signatures(length) {
		for _, off := range s.offsets {
			if head.has(s.magic, off) || tail.has(s.magic, off) {
				return s.what, nil
			}
		}
	}
	return Unrecognised, nil
}

type extent struct {
	start int64
	data  []byte
}

// readExtent, unlike ReadAt, reaches a last block that is not whole: a short
// text file must not pass for blank.
func (d *Device) readExtent(start, end int64) (extent, error) {
	want := int(end - start)
	buffer := Buffer((want + BlockSize - 1) &^ (BlockSize - 1))
	if n, err := d.file.ReadAt(buffer, start); n < want {
		return extent{}, fmt.Errorf("read %d bytes at offset %d of %s: %w", want, start, d.Name(), withoutPath(err))
	}
	return extent{start, buffer[:want]}, nil
}

func (e extent) blank() bool {
	return !slices.ContainsFunc(e.data, func(b byte) bool { return b != 0 })
}

func (e extent) has(magic string, off int64) bool {
	from := off - e.start
	to := from + int64(len(magic))
	return from >= 0 && to <= int64(len(e.data)) && string(e.data[from:to]) == magic
}

// InUse reports whether path is a block device that this host's kernel holds:
// mounted, swapped to, or part of an array or a volume. It cannot see other
// hosts, and is false for a file.
func InUse(path string) (bool, error) {
	info, err := os.Stat(path)
	if err != nil || !isBlockDevice(info) {
		return false, err
	}
	file, err := os.OpenFile(path, os.O_RDONLY|os.O_EXCL, 0)
	if errors.Is(err, unix.EBUSY) {
		return true, nil
	}
	if err != nil {
		return false, err
	}
	return false, file.Close()
}
