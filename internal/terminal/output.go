package terminal

import (
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"
)

// Tone is a colour or a weight. It never carries meaning that the words lack.
type Tone string

// The tones.
const (
	Plain   Tone = ""
	Strong  Tone = "1"
	Faint   Tone = "2"
	Bad     Tone = "1;31"
	Good    Tone = "32"
	Caution Tone = "33"
)

// Output is a stream that may be a terminal. It keeps the first error in
// writing, so that a command can check once, at its end.
type Output struct {
	w io.Writer
	// fd is negative unless w is a terminal.
	fd      int
	redraws bool
	colours bool
	err     error
}

// New honours TERM=dumb and NO_COLOR.
func New(w io.Writer) *Output {
	o := &Output{w: w, fd: -1}
	if file, ok := w.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		o.fd, o.redraws = int(file.Fd()), os.Getenv("TERM") != "dumb"
		o.colours = o.redraws && os.Getenv("NO_COLOR") == ""
	}
	return o
}

// IsTerminal reports whether a person is likely to be reading.
func (o *Output) IsTerminal() bool { return o.fd >= 0 }

// Redraws reports whether Frame and Progress can be used.
func (o *Output) Redraws() bool { return o.redraws }

// Err returns the first error in writing.
func (o *Output) Err() error { return o.err }

// Print writes text that is already safe.
func (o *Output) Print(text string) {
	if o.err == nil && text != "" {
		_, o.err = io.WriteString(o.w, text)
	}
}

// Paint makes text safe, and gives it a tone if colours are on.
func (o *Output) Paint(tone Tone, text string) string {
	if text = Safe(text); o.colours && tone != Plain {
		return "\x1b[" + string(tone) + "m" + text + "\x1b[0m"
	}
	return text
}

// size is zero for anything but a terminal that knows its size.
func (o *Output) size() (width, height int) {
	if o.IsTerminal() {
		width, height, _ = term.GetSize(o.fd)
	}
	return max(width, 0), max(height, 0)
}

// Height is zero for anything but a terminal that knows its size.
func (o *Output) Height() int {
	_, height := o.size()
	return height
}

// Hang returns a lead and a safe sentence, wrapped to the terminal under its own
// first word. Elsewhere it stays one line, for grep. A `command` is never broken.
func (o *Output) Hang(lead Cell, tone Tone, sentence string) string {
	indent := utf8.RuneCountInString(lead.Text)
	width, _ := o.size()
	lines := []string{Safe(sentence)}
	if room := width - indent - 1; room >= 20 {
		lines = wrap(lines[0], room)
	}
	for i := range lines {
		lines[i] = o.Paint(tone, lines[i])
	}
	return o.Paint(lead.Tone, lead.Text) + strings.Join(lines, "\n"+strings.Repeat(" ", indent)) + "\n"
}

func wrap(text string, width int) (lines []string) {
	start, space, column, quoted := 0, -1, 0, false
	for i, r := range text {
		switch {
		case r == '`':
			quoted = !quoted
		case r == ' ' && !quoted:
			space = i
		}
		if column++; column > width && space > start {
			lines, start = append(lines, text[start:space]), space+1
			column = utf8.RuneCountInString(text[start : i+utf8.RuneLen(r)])
		}
	}
	return append(lines, text[start:])
}

// Cell is a piece of text in one tone.
type Cell struct {
	Tone Tone
	Text string
}

// Table returns safe rows in columns under a heading.
func (o *Output) Table(heading []string, rows [][]Cell) string {
	top, widths := make([]Cell, len(heading)), make([]int, len(heading))
	for i, title := range heading {
		top[i] = Cell{Faint, title}
	}
	rows = append([][]Cell{top}, rows...)
	length := func(c Cell) int { return utf8.RuneCountInString(Safe(c.Text)) }
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], length(cell))
		}
	}
	var b strings.Builder
	for _, row := range rows {
		gap := 0
		for i, cell := range row {
			if cell.Text != "" {
				b.WriteString(strings.Repeat(" ", gap) + o.Paint(cell.Tone, cell.Text))
				gap = 0
			}
			gap += widths[i] - length(cell) + 2
		}
		b.WriteByte('\n')
	}
	return b.String()
}

// unwrapped keeps a line that is too long from spilling into the next.
func unwrapped(text string) string { return "\x1b[?7l" + text + "\x1b[?7h" }

// Frame replaces the screen with safe text, in one write so that nothing
// flickers. Lines that do not fit are counted instead.
func (o *Output) Frame(text string) {
	lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	if _, height := o.size(); height > 2 && len(lines) >= height {
		lines = append(lines[:height-2], fmt.Sprintf("(%d more lines)", len(lines)-height+2))
	}
	o.Print(unwrapped("\x1b[H\x1b[K" + strings.Join(lines, "\n\x1b[K") + "\n\x1b[J"))
}

// Progress replaces the last line on a terminal, and does nothing elsewhere.
// Empty text clears it, as must be done before other output.
func (o *Output) Progress(text string) {
	if o.redraws {
		o.Print(unwrapped("\r\x1b[K" + o.Paint(Faint, text) + "\r"))
	}
}
