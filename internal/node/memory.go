package node

import (
	"os"
	"runtime"
	"runtime/debug"
	gometrics "runtime/metrics"
)

// BoundGarbage keeps the collector's headroom at a twentieth of the heap, or
// minHeadroom if that is more, unless GOGC is set. The default would double the
// memory for each file. The state holds few pointers, so collecting often is cheap.
func BoundGarbage() {
	if os.Getenv("GOGC") == "" {
		retune(struct{}{})
	}
}

// retune runs again after each collection.
func retune(struct{}) {
	const minHeadroom, minPercent, maxPercent = 12 << 20, 5, 200
	live := []gometrics.Sample{{Name: "/gc/heap/live:bytes"}}
	gometrics.Read(live)
	debug.SetGCPercent(int(min(max(100*minHeadroom/max(live[0].Value.Uint64(), 1), minPercent), maxPercent)))
	runtime.AddCleanup(new([32]byte), retune, struct{}{})
}
