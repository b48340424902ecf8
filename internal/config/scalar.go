package config

import (
	"errors"
	"fmt"
	"math/big"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

const (
	maxNameLength  = 63
	maxValueLength = 4096
)

// readScalar works from the text as written. YAML's own guess at a type would
// turn the name 01 into 1, and the count 010 into 8.
func readScalar(n *yaml.Node, t reflect.Type, tag reflect.StructTag) (any, error) {
	if len(n.Value) > maxValueLength {
		return nil, fmt.Errorf("is %d bytes long; the limit is %d", len(n.Value), maxValueLength)
	}
	if strings.ContainsRune(n.Value, utf8.RuneError) {
		return nil, fmt.Errorf("%s has bytes that are not UTF-8; save the file as UTF-8", quote(n.Value))
	}
	value, err := parseScalar(n.Value, t, tag)
	if err != nil {
		return nil, err
	}
	if (t.Kind() == reflect.Int || t.Kind() == reflect.Bool) && n.ShortTag() == "!!str" {
		return nil, fmt.Errorf("%s is text; write it without quotes", quote(n.Value))
	}
	if number := reflect.ValueOf(value); number.CanInt() {
		if least, ok := bound("min", t, tag); ok && number.Int() < least {
			return nil, fmt.Errorf("%s is too small; the least is %s", n.Value, tag.Get("min"))
		}
		if most, ok := bound("max", t, tag); ok && number.Int() > most {
			return nil, fmt.Errorf("%s is too large; the most is %s", n.Value, tag.Get("max"))
		}
	}
	return value, nil
}

func bound(which string, t reflect.Type, tag reflect.StructTag) (int64, bool) {
	text, ok := tag.Lookup(which)
	if !ok {
		return 0, false
	}
	value, err := parseScalar(text, t, tag)
	if err != nil {
		panic("config: bad tag " + string(tag))
	}
	return reflect.ValueOf(value).Int(), true
}

func parseScalar(text string, t reflect.Type, tag reflect.StructTag) (any, error) {
	switch {
	case t == reflect.TypeFor[time.Duration]():
		return parseDuration(text)
	case tag.Get("is") == "size":
		return ParseSize(text)
	case tag.Get("is") == "path":
		return filepath.Clean(text), checkPath(text)
	case tag.Get("is") == "name":
		return text, checkName(text)
	case t.Kind() == reflect.Int:
		return parseCount(text)
	case t.Kind() == reflect.Bool:
		return strings.EqualFold(text, "true"), checkOneOf(strings.ToLower(text), "true false")
	case t.Kind() == reflect.String:
		return text, checkOneOf(text, tag.Get("oneof"))
	}
	panic("config: no parser for " + t.String())
}

func checkOneOf(text, allowed string) error {
	if words := strings.Fields(allowed); len(words) > 0 && !slices.Contains(words, text) {
		return fmt.Errorf("%s is not valid; use %s", quote(text), choices(words))
	}
	return nil
}

func parseCount(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || strconv.Itoa(n) != text {
		return 0, fmt.Errorf("%s is not a whole number; write plain digits with no leading zero", quote(text))
	}
	return n, nil
}

// quantity is a number and its unit, which may be missing.
var quantity = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(\pL*)$`)

func parseDuration(text string) (time.Duration, error) {
	compact := text
	if parts := quantity.FindStringSubmatch(text); parts != nil {
		if parts[2] == "" {
			return 0, fmt.Errorf("%s has no unit; add ms, s, m or h", quote(text))
		}
		compact = parts[1] + parts[2]
	}
	d, err := time.ParseDuration(compact)
	if err != nil || d < 0 {
		return 0, fmt.Errorf("%s is not a duration; write one like 250ms, 30s or 1h30m", quote(text))
	}
	return d, nil
}

var sizeUnits = map[string]int64{
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
}

// ParseSize reads a number of bytes as the file writes it, with a unit.
func ParseSize(text string) (int64, error) {
	const units = "KiB, MiB, GiB, TiB, KB, MB, GB or TB"
	parts := quantity.FindStringSubmatch(text)
	if parts == nil {
		return 0, fmt.Errorf("%s is not a size; write one like 512MiB or 1.5GiB", quote(text))
	}
	if parts[2] == "" {
		return 0, fmt.Errorf("%s has no unit; add %s", quote(text), units)
	}
	unit, ok := sizeUnits[strings.ToLower(parts[2])]
	if !ok {
		return 0, fmt.Errorf("%s has an unknown unit; use %s", quote(text), units)
	}
	number, _ := new(big.Rat).SetString(parts[1])
	size := new(big.Int).Mul(number.Num(), big.NewInt(unit))
	if size.Quo(size, number.Denom()); !size.IsInt64() {
		return 0, fmt.Errorf("%s is too large; a size must be below 8 EiB", quote(text))
	}
	return size.Int64(), nil
}

var namePattern = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9._-]*$`)

func checkName(text string) error {
	if len(text) > maxNameLength || !namePattern.MatchString(text) {
		return fmt.Errorf("%s is not a valid name; use 1 to %d letters, digits, '.', '_' or '-', not starting with '-' or '.'",
			quote(text), maxNameLength)
	}
	return nil
}

// checkPath refuses what is legal in a path but would surely name the wrong file.
func checkPath(text string) error {
	switch {
	case text == "":
		return errors.New("the path is empty; give one")
	case text[0] == '~':
		return fmt.Errorf("%s starts with ~, which is not expanded; write the path in full", quote(text))
	case strings.Trim(text, "“”‘’") != text:
		return fmt.Errorf("%s has typographic quotes; use plain ones", quote(text))
	case strings.TrimSpace(text) != text || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }):
		return fmt.Errorf("%s has an invisible character, or a space at one end; remove it", quote(text))
	}
	return nil
}
