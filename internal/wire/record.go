package wire

import "google.golang.org/protobuf/encoding/protowire"

// Glance reads the head of an encoded Batch. It returns the batch's time, and whether
// it is an "alive" stamp and nothing more.
func Glance(record []byte) (time int64, bare bool) {
	const versionField, timeField, byteLimitField, digestField = 1, 2, 3, 8
	for len(record) > 0 {
		field, kind, tag := protowire.ConsumeTag(record)
		if tag < 0 || field != versionField && field != timeField && field != byteLimitField && field != digestField {
			return time, false
		}
		size := protowire.ConsumeFieldValue(field, kind, record[tag:])
		if size < 0 {
			return time, false
		}
		if field == timeField {
			stamp, _ := protowire.ConsumeFixed64(record[tag:])
			time = int64(stamp)
		}
		record = record[tag+size:]
	}
	return time, true
}
