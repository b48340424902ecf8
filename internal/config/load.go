package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"

	"github.com/go-viper/mapstructure/v2"
	"github.com/spf13/viper"
)

// DefaultPath is where the package installs the file.
const DefaultPath = "/etc/hamds/mdsd.yaml"

const maxFileSize = 1 << 20

// Locate returns the path given by flag, else by MDSD_CONFIG, else DefaultPath.
func Locate(flag string) string {
	return cmp.Or(flag, os.Getenv("MDSD_CONFIG"), DefaultPath)
}

// Load reads and checks the file. It looks at nothing that the file names.
func Load(path string) (*Config, error) {
	raw, err := ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; name the config file with --config or MDSD_CONFIG", err)
	}
	if err != nil {
		return nil, err
	}
	return parse(path, raw)
}

// ReadFile returns the bytes of a regular file of at most 1 MiB.
func ReadFile(path string) ([]byte, error) {
	// Opening a pipe or a device could wait for ever.
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file; name the YAML file itself", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if len(raw) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than 1 MiB, the limit for a file of settings; check that it is the right file", path)
	}
	return raw, err
}

func parse(path string, raw []byte) (*Config, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	c, r := &Config{Path: absolute}, newReport(path)
	if decode(raw, "cluster, credentials, nodes and targets", c, r) {
		c.validate(r)
	}
	if err := r.err(); err != nil {
		return nil, err
	}
	// The hash must see the paths while they are still relative.
	c.fingerprint = c.hash()
	resolvePaths(reflect.ValueOf(c), filepath.Dir(absolute))
	return c, nil
}

// decode fills the struct that into points to. A value with a problem is left
// zero, so that the rest can still be validated; false means that too little
// was read for that.
func decode[T any](raw []byte, needs string, into *T, r *report) bool {
	root := parseDocument(raw, needs, r)
	if root == nil {
		return false
	}
	w := walker{report: r, budget: maxExpansion}
	settings := w.section(root, reflect.TypeFor[T](), "")
	if settings == nil || w.budget < 0 {
		return false
	}
	// Viper is given checked values rather than the text: its own YAML reader
	// would lose the lines, the case of Params, and the zero of a name like 01.
	v := viper.New()
	err := v.MergeConfigMap(settings)
	if err == nil {
		err = v.UnmarshalExact(into, func(d *mapstructure.DecoderConfig) {
			d.TagName, d.IgnoreUntaggedFields = "key", true
			d.WeaklyTypedInput, d.DecodeHook = false, nil
		})
	}
	if err != nil {
		r.atLine(root.Line, "%v", err)
	}
	return err == nil
}

func resolvePaths(v reflect.Value, dir string) {
	eachValue(v, "", "", func(_ string, tag reflect.StructTag, value reflect.Value) {
		if tag.Get("is") == "path" && value.String() != "" && !filepath.IsAbs(value.String()) {
			value.SetString(filepath.Join(dir, value.String()))
		}
	})
}
