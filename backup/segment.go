package backup

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"hamds/backup/store"
)

// A segment is a run of journal records. Its object is a list of frames, each behind its
// length in four bytes, so that segments are merged by joining them. A frame is sealed,
// and holds varints for the version, the incarnation and the first index, and then each
// record behind its length.
type segment struct{ incarnation, first, last uint64 }

func (s segment) compare(t segment) int {
	return cmp.Or(cmp.Compare(s.incarnation, t.incarnation), cmp.Compare(s.first, t.first), cmp.Compare(s.last, t.last))
}

const (
	segmentName = "%016x-%016x-%016x"
	frameHead   = 4
)

func (r *Repository) segmentPath(s segment) string {
	return r.path("journal/" + fmt.Sprintf(segmentName, s.incarnation, s.first, s.last))
}

// listSegments returns them in the order of their first records.
func (r *Repository) listSegments(ctx context.Context, from store.Store) (segments []segment, err error) {
	entries, err := from.List(ctx, r.path("journal"))
	for _, e := range entries {
		var s segment
		if _, err := fmt.Sscanf(e.Name, segmentName, &s.incarnation, &s.first, &s.last); err == nil && s.first <= s.last && r.segmentPath(s) == r.path("journal/"+e.Name) {
			segments = append(segments, s)
		}
	}
	return segments, err
}

func ofIncarnation(segments []segment, incarnation uint64) []segment {
	return slices.DeleteFunc(segments, func(s segment) bool { return s.incarnation != incarnation })
}

func (r *Repository) encodeFrame(s segment, records [][]byte) ([]byte, error) {
	var plain []byte
	for _, n := range []uint64{formatVersion, s.incarnation, s.first} {
		plain = protowire.AppendVarint(plain, n)
	}
	for _, record := range records {
		plain = protowire.AppendBytes(plain, record)
	}
	sealed, err := r.seal(plain)
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(sealed))), sealed...), err
}

var errMalformed = errors.New("it is cut short, or does not hold the records that its name gives")

// readSegment returns all of a segment's records, or none.
func (r *Repository) readSegment(ctx context.Context, from store.Store, s segment) (records [][]byte, err error) {
	raw, err := from.Get(ctx, r.segmentPath(s), 0, maxSmall)
	if err != nil {
		return nil, err
	}
	for err == nil && len(raw) >= frameHead && len(raw)-frameHead >= int(binary.BigEndian.Uint32(raw)) {
		end := frameHead + int(binary.BigEndian.Uint32(raw))
		var plain []byte
		if plain, err = r.unseal(raw[frameHead:end]); err == nil {
			records, err = appendRecords(records, plain, s)
		}
		raw = raw[end:]
	}
	if err == nil && (len(raw) > 0 || len(records) == 0 || uint64(len(records)-1) != s.last-s.first) {
		err = errMalformed
	}
	if errors.Is(err, errNewer) {
		return nil, fmt.Errorf("%s: %s %w", from.Name(), r.segmentPath(s), err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %s is %w: %w", from.Name(), r.segmentPath(s), ErrDamaged, err)
	}
	return records, nil
}

// appendRecords adds those of a frame, which must carry on from them.
func appendRecords(records [][]byte, plain []byte, s segment) ([][]byte, error) {
	for i, want := range []uint64{formatVersion, s.incarnation, s.first + uint64(len(records))} {
		got, n := protowire.ConsumeVarint(plain)
		if i == 0 && got > formatVersion {
			return nil, fmt.Errorf("has format version %d, and %w", got, errNewer)
		}
		if n < 0 || got != want {
			return nil, errMalformed
		}
		plain = plain[n:]
	}
	for len(plain) > 0 {
		record, n := protowire.ConsumeBytes(plain)
		if n < 0 {
			return nil, errMalformed
		}
		records, plain = append(records, record), plain[n:]
	}
	return records, nil
}
