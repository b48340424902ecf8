package testbed

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"hamds/internal/rig"
)

const (
	clockVariable = "HAMDS_WALL_OFFSET"
	clockFile     = "wall-offset"

	nowReading = "func Now() Time {\n\tsec, nsec, mono := runtimeNow()\n"

	// offsetSource joins package time in the steppable build.
	offsetSource = `package time

import (
	"syscall"
	"unsafe"
)

var wallOffset = func() *int64 {
	path, _ := syscall.Getenv("` + clockVariable + `")
	fd, err := syscall.Open(path, syscall.O_RDONLY, 0)
	if err != nil {
		panic(err)
	}
	defer syscall.Close(fd)
	shared, err := syscall.Mmap(fd, 0, 8, syscall.PROT_READ, syscall.MAP_SHARED)
	if err != nil {
		panic(err)
	}
	return (*int64)(unsafe.Pointer(&shared[0]))
}()
`
)

var errToolchainInCache = errors.New("a Go toolchain outside the module cache, where overlays are refused")

// steppableDaemon is an mdsd whose time.Now adds the seconds in a mapped file to
// the wall reading. The monotonic reading is untouched, as it is by a real step.
var steppableDaemon = sync.OnceValues(func() (string, error) {
	dir, err := scratch()
	if err != nil {
		return "", err
	}
	roots, err := goTool("env", "GOROOT", "GOMODCACHE")
	if err != nil {
		return "", err
	}
	goroot, cache, _ := strings.Cut(roots, "\n")
	if strings.HasPrefix(goroot, cache+"/") {
		return "", errToolchainInCache
	}
	overlay, err := writeOverlay(dir, filepath.Join(goroot, "src", "time"))
	if err != nil {
		return "", err
	}
	program := filepath.Join(dir, "mdsd-steppable")
	_, err = goTool("build", "-overlay", overlay, "-o", program, "hamds/cmd/mdsd")
	return program, err
})

func writeOverlay(dir, timePackage string) (string, error) {
	source, err := os.ReadFile(filepath.Join(timePackage, "time.go"))
	if err != nil {
		return "", err
	}
	before, after, found := strings.Cut(string(source), nowReading)
	if !found {
		return "", errors.New("time.Now has changed in this Go release; mend nowReading")
	}
	var overlay struct{ Replace map[string]string }
	overlay.Replace = map[string]string{}
	for name, text := range map[string]string{
		"time.go":   before + nowReading + "\tsec += *wallOffset\n" + after,
		"offset.go": offsetSource,
	} {
		overlay.Replace[filepath.Join(timePackage, name)] = filepath.Join(dir, name)
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			return "", err
		}
	}
	text, err := json.Marshal(overlay)
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, "overlay.json")
	return path, os.WriteFile(path, text, 0o600)
}

func (n *Node) useSteppableClock() {
	program, err := steppableDaemon()
	if errors.Is(err, errToolchainInCache) {
		rig.Missing(n.t, err.Error())
	}
	rig.Must(n.t, err)
	path := filepath.Join(n.Dir, clockFile)
	rig.Must(n.t, os.WriteFile(path, make([]byte, 8), 0o600))
	n.program, n.Env = program, append(n.Env, clockVariable+"="+path)
}

// SetClock puts the daemon's wall clock ahead of the machine's by offset, in
// whole seconds. It needs Options.SteppableClock.
func (n *Node) SetClock(offset time.Duration) {
	n.t.Helper()
	// Truncating the file would fault the daemon's mapping.
	file, err := os.OpenFile(filepath.Join(n.Dir, clockFile), os.O_WRONLY, 0)
	rig.Must(n.t, err)
	defer file.Close()
	rig.Must(n.t, binary.Write(file, binary.NativeEndian, int64(offset/time.Second)))
}
