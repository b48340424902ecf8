package disk

import (
	"errors"
	"fmt"
	"slices"

	"hamds/internal/blockdev"
	"hamds/journal"
)

// Abandoned is where a journal has moved to while it is being replaced, and after that
// has failed.
const Abandoned = "nowhere, as a restore into it did not finish"

// Unfinished is where a journal has moved to until the one that it replaces is retired.
const Unfinished = "nowhere, as a rebuild into it did not finish"

// ErrAbandoned is what opening an Abandoned journal gives.
var ErrAbandoned = errors.New("a restore into this journal did not finish; run `hamonctl backup restore` again")

// Reformat replaces a target's journal within the space that it has, and leaves the
// device's other journals as they are. spec.Size is not used. The old journal is retired
// first, so an interruption leaves nothing that can be served.
func Reformat(dev Device, spec Spec) error {
	layouts, err := readLayouts(dev)
	at := slices.IndexFunc(layouts, func(l layout) bool { return l.Target == spec.Target && [16]byte(l.ClusterId) == spec.ClusterID })
	if at < 0 {
		return errors.Join(fmt.Errorf("%w: %s holds no journal for %s", journal.ErrForeign, dev.Name(), spec.Target), err)
	}
	old := layouts[at]
	spec.Size = int64(old.RegionBlocks) * blockSize
	l, err := shape(dev, spec, old.offset)
	if err != nil {
		return err
	}
	old.MovedTo = Abandoned
	if err := old.writeHeader(dev); err != nil {
		return err
	}
	return l.format(dev, spec.Base)
}

// Room returns the size of the largest checkpoint in a journal of that size.
func Room(size int64, members int) uint64 {
	if size < MinSize(members) {
		return 0
	}
	return sized(Spec{Size: size, Members: make([]string, members)}).areaCapacity()
}

// Erase makes a device's journals from an offset on unknown to it.
func Erase(dev Device, offset int64) error {
	return dev.WriteAt(blockdev.Buffer(copies*blockSize), offset)
}
