package config

// Problems takes what is wrong with the values of a file that Decode has read.
type Problems struct{ report *report }

// Add records a problem at the line of a key, such as components[1].mttr. A key
// that already has one gets no second.
func (p Problems) Add(key string, problem error) { p.report.add(key, "%v", problem) }

// Line returns the line of a key, or else of the section that lacks it.
func (p Problems) Line(key string) int { return p.report.line(key) }

// Decode reads another kind of YAML file by the rules of the config: the same struct
// tags, encodings and bounds, and an error that names the line of each problem.
// needs says what an empty file lacks. check may see values left zero by a problem.
func Decode[T any](name string, raw []byte, needs string, check func(T, Problems)) error {
	var file T
	r := newReport(name)
	if decode(raw, needs, &file, r) {
		check(file, Problems{r})
	}
	return r.err()
}
