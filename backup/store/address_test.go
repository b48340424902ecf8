package store

import (
	"net/url"
	"strings"
	"testing"
)

var badURLs = map[string]string{
	"":                                 "no known scheme",
	"/srv/backup":                      "file:///path",
	"ftp://host/x":                     "no known scheme",
	"file://srv/x":                     "three slashes",
	"file:srv":                         "three slashes",
	"file:///x?key=k":                  "takes none",
	"file:///x#y":                      "%23",
	"file:///x%00":                     "NUL",
	"sftp://host/x":                    "no user",
	"sftp://u@/x":                      "no host",
	"sftp://u@host":                    "no path",
	"sftp://u@host:65536/x":            "port",
	"sftp://u@host:x":                  "malformed",
	"sftp://u:hunter2@host/x":          "password",
	"sftp://u:hunter2/@host/x":         "password",
	"sftp://u@host/x?password=hunter2": "takes key, known_hosts",
	"sftp://u@host/x?hunter2":          "unknown parameter",
	"sftp://u@host/x?limit=1":          `unknown parameter "limit"`,
	"sftp://u@host/x?key=a&key=b":      "once",
	"sftp://u@host/x?key=%hunter2":     "malformed",
	"s3:///x":                          "no bucket",
	"s3://hunter2@bucket":              "no user",
	"s3://host:9000/bucket":            "endpoint=",
	"s3://bucket?region=":              "with a value",
	"s3://bucket?endpoint=host:9000":   "http://host",

	"s3://bucket?endpoint=http://u:hunter2@host": "no password",
}

func parsed(t *testing.T, raw string) Address {
	t.Helper()
	a, err := Parse(raw)
	if err != nil {
		t.Fatalf("%s: %v", raw, err)
	}
	return a
}

func TestParseSaysWhatToWrite(t *testing.T) {
	for raw, want := range badURLs {
		if _, err := Parse(raw); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q and no password", raw, err, want)
		}
	}
}

var places = [][]string{
	{"file:///srv/x", "file:///srv//x/", "FILE:/srv/y/../%78"},
	{"file:///srv/X"},
	{"sftp://u@host/x", "sftp://u@HOST:22/x/?key=k&known_hosts=/h"},
	{"sftp://u@host:2222/x"},
	{"sftp://v@host/x"},
	{"sftp://u@[::1]/x", "sftp://u@[::1]:22/x"},
	{"s3://bucket", "s3://bucket/?region=r&profile=p&ca=c"},
	{"s3://bucket/x"},
	{"s3://bucket?endpoint=https://host", "s3://bucket?endpoint=https://HOST:443/"},
	{"s3://bucket?endpoint=https://host:9000"},
}

func TestKeyNamesThePlace(t *testing.T) {
	keys := map[string]bool{}
	for _, spellings := range places {
		key := parsed(t, spellings[0]).Key()
		keys[key] = true
		for _, raw := range spellings {
			if a := parsed(t, raw); a.Key() != key || a.String() != raw {
				t.Errorf("%s is %s with key %s, want key %s", raw, a, a.Key(), key)
			}
		}
	}
	if len(keys) != len(places) {
		t.Errorf("%d places have the keys %v", len(places), keys)
	}
}

func TestResolve(t *testing.T) {
	for raw, want := range map[string]string{
		"file:///x":                           "file:///x",
		"sftp://u@h/x?known_hosts=/h&key=k":   "sftp://u@h/x?key=/etc/hamds/k&known_hosts=/h",
		"s3://bucket?ca=../c&profile=p":       "s3://bucket?profile=p&ca=/etc/c",
		"s3://bucket?credentials=/c&region=r": "s3://bucket?credentials=/c&region=r",
	} {
		if got := parsed(t, raw).Resolve("/etc/hamds"); got != parsed(t, want) {
			t.Errorf("%s resolves to %s, want %s", raw, got, want)
		}
	}
}

func TestEndpointOrder(t *testing.T) {
	for _, c := range []struct{ raw, environment, want string }{
		{"s3://bucket", "", "https://s3.amazonaws.com"},
		{"s3://bucket", "http://127.0.0.1:1", "http://127.0.0.1:1"},
		{"s3://bucket?endpoint=http://127.0.0.1:2", "http://127.0.0.1:1", "http://127.0.0.1:2"},
	} {
		t.Setenv("AWS_ENDPOINT_URL", c.environment)
		if got, err := s3Endpoint(parsed(t, c.raw)); err != nil || got.String() != c.want {
			t.Errorf("%+v: got %s, %v", c, &got, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for raw := range badURLs {
		f.Add(raw)
	}
	for _, spellings := range places {
		f.Add(spellings[len(spellings)-1])
	}
	f.Fuzz(func(t *testing.T, raw string) {
		a, err := Parse(raw)
		if err != nil {
			return
		}
		u, err := url.Parse(a.String())
		if err != nil {
			t.Fatal(err)
		}
		if _, has := u.User.Password(); has {
			t.Errorf("%s holds a password", a)
		}
		resolved := a.Resolve("/a b&c")
		if resolved.Key() != a.Key() || len(resolved.String()) <= maxURL && parsed(t, resolved.String()) != resolved {
			t.Errorf("%s resolves to %s, which is something else", a, resolved)
		}
	})
}
