package model

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"hamds/internal/admin"
	"hamds/internal/config"
)

const (
	maxNameLength = 63
	maxFailovers  = 1e6
	failoversName = "failovers"
)

// budgetFile is a budget as written. Its times are text, as they outrun a time.Duration.
type budgetFile struct {
	Components []struct {
		Name     string   `key:"name" required:"true"`
		MTBF     string   `key:"mtbf" required:"true"`
		MTTR     string   `key:"mttr" required:"true"`
		Copies   int      `key:"copies" default:"1" min:"1" max:"64"`
		Need     int      `key:"need" default:"1" min:"1" max:"64"`
		Category string   `key:"category"`
		Causes   []string `key:"causes" max:"32"`
	} `key:"components" max:"256"`
	Allowances []struct {
		Name     string   `key:"name" required:"true"`
		PerYear  string   `key:"per_year" required:"true"`
		Category string   `key:"category"`
		Causes   []string `key:"causes" max:"32"`
	} `key:"allowances" max:"256"`
	Failovers struct {
		Count    string `key:"count"`
		Each     string `key:"each" default:"0s"`
		Category string `key:"category"`
	} `key:"failovers"`
}

// Load reads a budget from a file. Its error names the line of each problem.
func Load(path string) (Budget, error) {
	raw, err := config.ReadFile(path)
	if err != nil {
		return Budget{}, err
	}
	return parse(path, raw)
}

func parse(name string, raw []byte) (b Budget, _ error) {
	err := config.Decode(name, raw, "components, allowances or failovers", func(f budgetFile, p config.Problems) {
		b = reader{p, map[string]claim{}}.budget(f)
	})
	return b, err
}

type reader struct {
	config.Problems
	claims map[string]claim
}

// A claim is the heading that a cause is counted under, and the line that says so.
type claim struct {
	heading string
	line    int
}

func (r reader) budget(f budgetFile) (b Budget) {
	for i, c := range f.Components {
		key := fmt.Sprintf("components[%d]", i)
		if c.Need > c.Copies && c.Copies > 0 {
			r.Add(key+".need", fmt.Errorf("%d is more than the %d copies", c.Need, c.Copies))
		}
		b.Components = append(b.Components, Component{r.label(key, Label{c.Name, c.Category, c.Causes}), r.part(key, c.MTBF, c.MTTR), c.Copies, c.Need})
	}
	for i, a := range f.Allowances {
		key := fmt.Sprintf("allowances[%d]", i)
		b.Allowances = append(b.Allowances, Allowance{r.label(key, Label{a.Name, a.Category, a.Causes}), r.withinYear(key+".per_year", a.PerYear)})
	}
	b.Failovers = Failovers{
		Label:   r.label("failovers", Label{Name: failoversName, Category: f.Failovers.Category}),
		PerYear: impliedFailovers(b.Components), Each: r.withinYear("failovers.each", f.Failovers.Each),
	}
	b.Failovers.Causes = slices.DeleteFunc(FailoverCauses(), func(cause string) bool { return r.claims[cause].line > 0 })
	if text := f.Failovers.Count; text != "" {
		count, err := strconv.ParseFloat(text, 64)
		if b.Failovers.PerYear = count; err != nil || !(count >= 0 && count <= maxFailovers) {
			r.Add("failovers.count", fmt.Errorf("%.40q is not a number of failovers a year, from 0 to a million", text))
		}
	} else if len(b.Components)+len(b.Allowances) == 0 {
		r.Add("components", errors.New("the model has nothing that fails; list components or allowances"))
	}
	return b
}

func (r reader) time(key, text string) (_ Seconds, ok bool) {
	s, err := ParseSeconds(text)
	if err != nil {
		r.Add(key, err)
	}
	return s, err == nil
}

func (r reader) withinYear(key, text string) Seconds {
	s, _ := r.time(key, text)
	if s > Year {
		r.Add(key, fmt.Errorf("%.40q is more than a year; check its unit", text))
	}
	return s
}

func (r reader) part(key, mtbfText, mttrText string) Part {
	mtbf, ok := r.time(key+".mtbf", mtbfText)
	mttr, _ := r.time(key+".mttr", mttrText)
	p := Part{mtbf, mttr}
	if err := p.Check(); err != nil && mtbf > 0 {
		r.Add(key+".mttr", err)
	} else if err != nil && ok {
		r.Add(key+".mtbf", err)
	}
	return p
}

func (r reader) label(key string, l Label) Label {
	if strings.TrimSpace(l.Name) == "" || len([]rune(l.Name)) > maxNameLength {
		r.Add(key+".name", fmt.Errorf("needs 1 to %d characters", maxNameLength))
	}
	if err := (admin.Annotation{Category: &l.Category}).Check(); err != nil {
		r.Add(key+".category", err)
	}
	for i, cause := range l.Causes {
		at := fmt.Sprintf("%s.causes[%d]", key, i)
		switch earlier, claimed := r.claims[cause]; {
		case !slices.Contains(knownCauses(), cause):
			r.Add(at, fmt.Errorf("%.40q is not a cause; use one of %s", cause, strings.Join(knownCauses(), ", ")))
		case claimed && earlier.heading != l.Heading():
			r.Add(at, fmt.Errorf("line %d already counts %s under %q; remove one, or give both the same category", earlier.line, cause, earlier.heading))
		default:
			r.claims[cause] = claim{l.Heading(), r.Line(at)}
		}
	}
	return l
}
