// Package mutant puts known bugs into a build, to prove that the checks can fail. The
// source is left alone: the go command is given an overlay.
package mutant

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// A Mutant is one bug.
type Mutant struct {
	Name string
	file string
	// edits are pairs of a text that occurs once, and what replaces it.
	edits []string
}

// The mutants.
var (
	NoSlotRead = Mutant{"no slot read after an append", "journal/disk/term.go", []string{
		"if err := t.Confirm(ctx); err != nil {", "if err := ctx.Err(); err != nil {",
	}}
	LanesBeforeClaim = Mutant{"lanes read before the claim", "journal/disk/claim.go", []string{
		"	var epoch uint64\n", "	v, end, early := l.findEnd(ctx, claim.Over)\n	var epoch uint64\n	if early != nil {\n		return nil, early\n	}\n",
		"	v, end, err := l.findEnd(ctx, epoch)\n", "",
	}}
	StartBeforeFence = Mutant{"resources started before the fence", "failover/acquire.go", []string{
		"m.clearOthers(); waiting {", "m.clearOthers(); waiting && reason.Code == AwaitingStop {",
	}}
	NoReplyCache = Mutant{"no reply cache", "state/sessions.go", []string{
		"	case cached:\n		return ses.replies[at].reply\n", "	case cached:\n		return s.encodeReply(s.change(ses, req))\n",
	}}
	// TermsKept breaks no guarantee. It is for the check that memory stays flat.
	TermsKept = Mutant{"every term kept in memory", "journal/disk/term.go", []string{
		"type term struct {", "var kept []*term\n\ntype term struct {",
		"	return t\n", "	kept = append(kept, t)\n	return t\n",
	}}
)

// Overlay returns the flag that has the go command build with the bug.
func (m Mutant) Overlay(t testing.TB) string {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("%s: %v", m.Name, err)
		}
	}
	module, err := exec.Command("go", "env", "GOMOD").Output()
	must(err)
	path := filepath.Join(filepath.Dir(string(module)), m.file)
	source, err := os.ReadFile(path)
	must(err)
	text := string(source)
	for i := 0; i < len(m.edits); i += 2 {
		if strings.Count(text, m.edits[i]) != 1 {
			t.Fatalf("%s: %s has changed, and no longer has %q once", m.Name, m.file, m.edits[i])
		}
		text = strings.Replace(text, m.edits[i], m.edits[i+1], 1)
	}
	dir := t.TempDir()
	mutated, overlay := filepath.Join(dir, "mutated.go"), filepath.Join(dir, "overlay.json")
	must(os.WriteFile(mutated, []byte(text), 0o600))
	listing, err := json.Marshal(map[string]map[string]string{"Replace": {path: mutated}})
	must(err)
	must(os.WriteFile(overlay, listing, 0o600))
	return "-overlay=" + overlay
}
