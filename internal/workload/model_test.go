package workload

import (
	"slices"
	"syscall"
	"testing"

	"github.com/anishathalye/porcupine"
)

func TestModelRejectsDoctoredHistories(t *testing.T) {
	t.Parallel()
	honest := []porcupine.Operation{
		{Call: 0, Return: 1, Input: call{verb: doCreate}, Output: answer{ino: 7}},
		{Call: 2, Return: 5, Input: call{verb: doRename, to: 1}, Output: answer{}},
		{Call: 3, Return: 4, Input: call{verb: doLookup}, Output: answer{ino: 7}},
		{Call: 6, Return: 7, Input: call{verb: doLookup}, Output: answer{errno: syscall.ENOENT}},
		{Call: 8, Return: 9, Input: call{verb: doLookup, name: 1}, Output: answer{ino: 7}},
		{Call: 10, Return: 11, Input: call{verb: doUnlink, name: 1}, Output: answer{}},
		{Call: 0, Return: 1, Input: call{verb: doCreate, group: 1}, Output: answer{ino: 8}},
	}
	if !porcupine.CheckOperations(namespaceModel, honest) {
		t.Fatal("the model rejects an honest history")
	}
	for name, doctored := range map[string]struct {
		at     int
		output answer
	}{
		"a stale read":              {3, answer{ino: 7}},
		"a lost file":               {4, answer{errno: syscall.ENOENT}},
		"a file made again":         {4, answer{ino: 9}},
		"an unlink applied twice":   {5, answer{errno: syscall.ENOENT}},
		"a create applied twice":    {6, answer{errno: syscall.EEXIST}},
		"an error out of the blue":  {2, answer{errno: syscall.EIO}},
		"a rename that was refused": {1, answer{errno: syscall.ENOENT}},
	} {
		history := slices.Clone(honest)
		history[doctored.at].Output = doctored.output
		if porcupine.CheckOperations(namespaceModel, history) {
			t.Errorf("the model accepts %s", name)
		}
	}
}
