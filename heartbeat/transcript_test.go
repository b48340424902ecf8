package heartbeat

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/internal/rig"
)

var update = flag.Bool("update", false, "rewrite the transcripts under testdata")

// In a transcript, comments and blank lines stay, commands follow "> ", and
// every other line is output.
func TestTranscripts(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatalf("no transcripts: %v", err)
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txt"), func(t *testing.T) {
			want, err := os.ReadFile(file)
			rig.Must(t, err)
			s := &script{t: t}
			for line := range strings.Lines(string(want)) {
				if command, ok := strings.CutPrefix(line, "> "); ok {
					s.out.WriteString(line)
					s.do(strings.Fields(command))
				} else if line == "\n" || line[0] == '#' {
					s.out.WriteString(line)
				}
			}
			if got := s.out.String(); *update {
				rig.Must(t, os.WriteFile(file, []byte(got), 0o644))
			} else if got != string(want) {
				t.Errorf("the transcript differs; review it with -update. It is now:\n%s", got)
			}
		})
	}
}

type script struct {
	t   *testing.T
	w   *world
	out strings.Builder
}

func (s *script) do(words []string) {
	verb, args := words[0], words[1:]
	switch verb {
	case "hosts", "cluster":
		s.w = newWorld(s.t, profile(s.t, args[0]), args[2:], strings.Split(args[1], ",")...)
		if verb == "cluster" {
			s.w.bootAll()
		}
		s.w.onChange = s.printChange
	case "run":
		d, err := time.ParseDuration(args[0])
		rig.Must(s.t, err)
		s.w.run(d)
	case string(dropping), string(holding), string(failing), string(hanging):
		for _, from := range args[1:] {
			s.w.faults[leg{Kind(args[0]), from}] = fault(verb)
		}
	case "mend":
		for _, from := range args[1:] {
			s.w.mend(leg{Kind(args[0]), from})
		}
	default:
		s.doAt(s.w.host(args[0]), verb, args[1:])
	}
}

func (s *script) doAt(h *host, verb string, args []string) {
	w, d := s.w, h.detector
	h.poked = true
	switch verb {
	case "boot":
		w.boot(h)
	case "kill":
		h.detector = nil
	case "goodbye":
		d.Leave()
		w.run(0)
		h.detector = nil
	case "freeze", "thaw":
		h.frozen = verb == "freeze"
	case "link":
		w.setLink(h, args[0] == "up")
	case "references":
		d.setReferences(map[string]standing{"reached": referencesReached, "lost": referencesLost}[args[0]])
	case "refused":
		d.Refused(w.now, args[0])
	case "connected":
		d.Connected(args[0])
	case "config":
		d.SetConfigHash(uint64(args[0][0] - '0'))
	case "report":
		fault := map[string]Fault{"hung": JournalHung}[args[0]]
		_, err := d.Publish(Report{Target: "mdt0", Role: Active, Epoch: 7, Fault: fault})
		rig.Must(s.t, err)
	case "replay":
		for _, f := range w.tape {
			if f.from == h {
				w.deliver(f)
			}
		}
	case "noise":
		for _, f := range w.tape[len(w.tape)-6:] {
			damaged := slices.Clone(f.Data)
			damaged[len(damaged)/2] ^= 1
			h.inbox = append(h.inbox, flight{f.from, Packet{Channel: f.Channel, Data: damaged}},
				flight{f.from, Packet{Channel: f.Channel, Data: damaged[:9]}})
		}
	case "show":
		v := d.View(w.now)
		for _, p := range v.Peers {
			fmt.Fprintf(&s.out, "  %s is %s, silent for %v\n", p.Name, p.Verdict, p.Silence)
		}
		fmt.Fprintf(&s.out, "  rejected %+v\n", v.Rejected)
	default:
		s.t.Fatalf("unknown command %q", verb)
	}
}

func (s *script) printChange(observer string, c Change) {
	before, after := c.Before, c.After
	var news []string
	if before.Boot != after.Boot {
		news = append(news, fmt.Sprintf("boot %d", after.Boot))
	}
	if before.Tier != after.Tier {
		news = append(news, fmt.Sprintf("tier %d", after.Tier))
	}
	for _, kind := range []Kind{KindNetwork, KindSerial, KindDisk} {
		if before.Channels[kind] != after.Channels[kind] {
			news = append(news, map[bool]string{true: "+", false: "-"}[after.Channels[kind]]+string(kind))
		}
	}
	if before.ConfigDiffers != after.ConfigDiffers {
		news = append(news, fmt.Sprintf("config differs: %v", after.ConfigDiffers))
	}
	if verdict := after.VerdictFor("mdt0"); verdict != before.VerdictFor("mdt0") || before.Cause != after.Cause {
		news = append(news, fmt.Sprintf("%s (%s)", strings.ToUpper(string(verdict)), after.ExplainFor("mdt0")))
	}
	if len(news) > 0 {
		fmt.Fprintf(&s.out, "  %7.3f %s on %s: %s\n", s.w.now.Seconds(), observer, after.Name, strings.Join(news, ", "))
	}
}
