package workload

import (
	"maps"
	"slices"
	"syscall"

	"github.com/anishathalye/porcupine"

	"hamds/client"
)

// groupNames is how many names the calls of one group contend for.
const groupNames = 3

type verb int

const (
	doCreate verb = iota
	doUnlink
	doRename
	doLookup
	verbs
)

// A call touches the names of one group only, so each group is checked alone.
type call struct {
	verb            verb
	group, name, to int
}

type answer struct {
	ino   client.Ino
	errno syscall.Errno
}

// names holds each name's inode, or zero.
type names [groupNames]client.Ino

func (s names) step(in call, out answer) (bool, names) {
	ino := s[in.name]
	switch {
	case in.verb == doCreate && ino != 0:
		return out == answer{errno: syscall.EEXIST}, s
	case in.verb == doCreate:
		fresh := out.errno == 0 && !slices.Contains(s[:], out.ino) && out.ino != 0
		s[in.name] = out.ino
		return fresh, s
	case ino == 0:
		return out == answer{errno: syscall.ENOENT}, s
	case in.verb == doLookup:
		return out == answer{ino: ino}, s
	}
	s[in.name] = 0
	if in.verb == doRename {
		s[in.to] = ino
	}
	return out == answer{}, s
}

var namespaceModel = porcupine.Model{
	Init: func() any { return names{} },
	Step: func(state, in, out any) (bool, any) { return state.(names).step(in.(call), out.(answer)) },
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		groups := map[int][]porcupine.Operation{}
		for _, op := range history {
			group := op.Input.(call).group
			groups[group] = append(groups[group], op)
		}
		return slices.Collect(maps.Values(groups))
	},
}
