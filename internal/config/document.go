package config

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// parseDocument returns the root of the file's one YAML document, or nil.
func parseDocument(raw []byte, needs string, r *report) *yaml.Node {
	text, err := decodeText(raw)
	if err != nil {
		r.atLine(1, "%v; save the file as UTF-8", err)
		return nil
	}
	var root *yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(text))
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		switch {
		case errors.Is(err, io.EOF):
			if root == nil {
				r.atLine(1, "the file has no settings; it needs %s", needs)
			}
			return root
		case err != nil:
			explainSyntax(text, err, r)
			return nil
		case len(document.Content) == 0 || isNull(document.Content[0]):
			// A stray --- hides nothing.
		case root != nil:
			r.atLine(document.Line, "a second YAML document starts here; remove the --- and merge the two")
			return root
		default:
			root = document.Content[0]
		}
	}
}

// decodeText returns UTF-8 with LF line ends. Bytes of a legacy code page
// become U+FFFD, which does no harm in a comment and is refused in a value.
func decodeText(raw []byte) (string, error) {
	// Without a byte-order mark, UTF-16 shows by the zero half of its first
	// character, which in a config is ASCII.
	unmarked := unicode.UTF8
	switch {
	case len(raw) >= 2 && raw[0] == 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case len(raw) >= 2 && raw[1] == 0:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(unmarked.NewDecoder()), raw)
	if err != nil || bytes.IndexByte(text, 0) >= 0 {
		return "", errors.New("this is not UTF-8 or UTF-16 text")
	}
	valid := strings.ToValidUTF8(string(text), "\ufffd")
	if strings.Contains(valid, "\ufffd") {
		valid = c1Control.ReplaceAllString(valid, "\ufffd")
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(valid), nil
}

// c1Control matches what two bytes of Shift-JIS may spell in UTF-8 by chance. YAML refuses
// these, or takes one for a line's end.
var c1Control = regexp.MustCompile(`[\x{80}-\x{9f}]`)

var (
	syntaxError   = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)
	unknownAnchor = regexp.MustCompile(`unknown anchor '(.*)'`)

	// The YAML parser stops at its first error and often blames the line where
	// the enclosing block began. These find the usual causes where they are.
	syntaxSlips = []struct {
		pattern *regexp.Regexp
		cause   string
	}{
		{regexp.MustCompile(`^ *-?\t`), "a tab is used to indent; YAML allows only spaces"},
		{regexp.MustCompile(`^[^#"']*[\x{a0}\x{2000}-\x{200b}\x{202f}\x{3000}]`), "the line has a no-break or other special space; retype it as a plain one"},
		{regexp.MustCompile("^```"), "the line is a Markdown code fence; remove it"},
		{regexp.MustCompile(`^[^#]*[ ,\[]\[[0-9a-fA-F:.]+(%\w+)?\]:\d`), `an IPv6 address needs quotes, as in "[2001:db8::1]:7401"`},
		{regexp.MustCompile(`[\x00-\x08\x0b-\x1f\x7f-\x84\x86-\x9f]`), "the line has a control character; remove it"},
	}
)

func explainSyntax(text string, err error, r *report) {
	found := false
	for i, line := range strings.Split(text, "\n") {
		for _, slip := range syntaxSlips {
			if slip.pattern.MatchString(line) {
				r.atLine(i+1, "%s", slip.cause)
				found = true
			}
		}
	}
	if found {
		return
	}
	parts := syntaxError.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1])
	if anchor := unknownAnchor.FindStringSubmatch(parts[2]); anchor != nil {
		before, _, _ := strings.Cut(text, "*"+anchor[1])
		line = 1 + strings.Count(before, "\n")
	}
	r.atLine(max(line, 1), "not valid YAML: %s; check the indentation, quotes and brackets from here on", parts[2])
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }
