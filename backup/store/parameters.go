package store

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// parameters are the query of a destination URL. One that is not given is empty.
type parameters struct {
	key, knownHosts                            string
	endpoint, region, credentials, profile, ca string
}

type parameter struct {
	scheme, name string
	value        *string
	isPath       bool
}

func (p *parameters) table() []parameter {
	return []parameter{
		{"sftp", "key", &p.key, true},
		{"sftp", "known_hosts", &p.knownHosts, true},
		{"s3", "endpoint", &p.endpoint, false},
		{"s3", "region", &p.region, false},
		{"s3", "credentials", &p.credentials, true},
		{"s3", "profile", &p.profile, false},
		{"s3", "ca", &p.ca, true},
	}
}

func (p *parameters) parse(scheme, query string) error {
	given, err := url.ParseQuery(query)
	if err != nil {
		return errors.New("the parameters are malformed: write ?name=value&name=value")
	}
	var known []string
	for _, row := range p.table() {
		if row.scheme != scheme {
			continue
		}
		known = append(known, row.name)
		if values, has := given[row.name]; has {
			if len(values) != 1 || values[0] == "" {
				return fmt.Errorf("write the parameter %s once, with a value", row.name)
			}
			*row.value = values[0]
			delete(given, row.name)
		}
	}
	if len(given) > 0 {
		name := slices.Min(slices.Collect(maps.Keys(given)))
		return unknownParameter(scheme, name, given.Get(name), known)
	}
	if p.endpoint != "" {
		_, err = parseEndpoint(p.endpoint)
	}
	return err
}

var parameterName = regexp.MustCompile(`^[a-zA-Z_-]{1,32}$`)

func unknownParameter(scheme, name, value string, known []string) error {
	what := "unknown parameter"
	if value != "" && parameterName.MatchString(name) {
		what += fmt.Sprintf(" %q", name)
	}
	if len(known) == 0 {
		return fmt.Errorf("%s: a %s URL takes none", what, scheme)
	}
	return fmt.Errorf("%s: an %s URL takes %s", what, scheme, strings.Join(known, ", "))
}

// parseEndpoint returns a URL of only a scheme, a host and a port.
func parseEndpoint(raw string) (url.URL, error) {
	usualPort := map[string]string{"http": "80", "https": "443"}
	u, err := url.Parse(raw)
	if err != nil || usualPort[u.Scheme] == "" || u.Hostname() == "" || u.User != nil ||
		strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "" {
		return url.URL{}, errors.New("the endpoint is malformed: write http://host[:port] or https://host[:port], with no password or path")
	}
	host, err := hostPort(u, usualPort[u.Scheme])
	return url.URL{Scheme: u.Scheme, Host: strings.TrimSuffix(host, ":"+usualPort[u.Scheme])}, err
}

// Resolve returns the address with every relative PATH parameter joined to dir.
func (a Address) Resolve(dir string) Address {
	before := a.parameters
	readable := strings.NewReplacer("%2F", "/", "%3A", ":")
	var query []string
	for _, row := range a.table() {
		if *row.value == "" {
			continue
		}
		if row.isPath && !filepath.IsAbs(*row.value) {
			*row.value = filepath.Join(dir, *row.value)
		}
		query = append(query, row.name+"="+readable.Replace(url.QueryEscape(*row.value)))
	}
	if a.parameters != before {
		place, _, _ := strings.Cut(a.url, "?")
		a.url = place + "?" + strings.Join(query, "&")
	}
	return a
}
