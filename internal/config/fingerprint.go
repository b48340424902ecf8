package config

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// Fingerprint is a hash of what the file meant when it was loaded, by which
// nodes notice that their configs differ. Comments, key order, encoding,
// spelled-out defaults, the log section and the file's directory do not count.
func (c *Config) Fingerprint() uint64 { return c.fingerprint }

// hash leaves out values at their defaults, so that a release which adds a key
// agrees with the one before it during a rolling upgrade.
func (c *Config) hash() uint64 {
	meaning := *c
	meaning.Log = Log{}
	meaning.Heartbeat = Heartbeat{ReferenceHosts: c.Heartbeat.ReferenceHosts}
	t := c.Heartbeat.Timing()
	lines := []string{fmt.Sprintf("timing=%d %d %d %d %d %d",
		t.Beat, t.ProbeInterval, t.ShortProbe, t.MissedBeats, t.NetworkProbes, t.SecondaryProbes)}

	eachValue(reflect.ValueOf(&meaning), "", "", func(key string, tag reflect.StructTag, value reflect.Value) {
		if !isDefault(tag, value) {
			lines = append(lines, fmt.Sprintf("%s=%#v", key, value.Interface()))
		}
	})
	slices.Sort(lines)
	sum := sha256.Sum256([]byte(strings.Join(lines, "\n")))
	return binary.BigEndian.Uint64(sum[:])
}

func isDefault(tag reflect.StructTag, value reflect.Value) bool {
	text, ok := tag.Lookup("default")
	if !ok {
		return false
	}
	usual, err := parseScalar(text, value.Type(), tag)
	return err == nil && usual == value.Interface()
}

// eachValue visits the scalars of a decoded struct, except fields that are
// zero for lack of a value, and keeps any change that visit makes.
func eachValue(v reflect.Value, key string, tag reflect.StructTag, visit func(string, reflect.StructTag, reflect.Value)) {
	switch v.Kind() {
	case reflect.Pointer:
		eachValue(v.Elem(), key, tag, visit)
	case reflect.Struct:
		for _, field := range keyedFields(v.Type()) {
			if value := v.FieldByIndex(field.Index); !value.IsZero() || value.CanInt() && field.Tag.Get("default") != "" {
				eachValue(value, child(key, field.Tag.Get("key")), field.Tag, visit)
			}
		}
	case reflect.Slice:
		for i := range v.Len() {
			eachValue(v.Index(i), item(key, i), tag, visit)
		}
	case reflect.Map:
		for _, name := range v.MapKeys() {
			value := reflect.New(v.Type().Elem()).Elem()
			value.Set(v.MapIndex(name))
			visit(child(key, name.String()), tag, value)
			v.SetMapIndex(name, value)
		}
	default:
		visit(key, tag, v)
	}
}
