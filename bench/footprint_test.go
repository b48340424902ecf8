package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// family returns a process and its descendants, each before its children.
func family(pid int) []int {
	all := []int{pid}
	lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pid))
	for _, list := range lists {
		text, _ := os.ReadFile(list) // The thread may have ended since.
		for field := range strings.FieldsSeq(string(text)) {
			if child, err := strconv.Atoi(field); err == nil {
				all = append(all, family(child)...)
			}
		}
	}
	return all
}

// kibibytes returns a line of one of a process's files in /proc, or 0 if it has ended.
func kibibytes(pid int, file, key string) (kib int64) {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, file))
	if _, rest, found := strings.Cut(string(text), "\n"+key+":"); found {
		_, _ = fmt.Sscan(rest, &kib)
	}
	return kib
}

// residentMiB counts the pages that processes share once, and of mapped files only
// the largest process's. That is exact for one process, and flatters several.
func residentMiB(pids []int) float64 {
	var own, files int64
	for _, pid := range pids {
		own += kibibytes(pid, "smaps_rollup", "Pss_Anon") + kibibytes(pid, "smaps_rollup", "Pss_Shmem")
		files = max(files, kibibytes(pid, "status", "RssFile"))
	}
	return float64(own+files) / 1024
}
