package store

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"path"
	"regexp"
	"strconv"
	"strings"
)

const (
	maxURL = 4096

	fileForm = "file:///path"
	sftpForm = "sftp://user@host[:port]/path"
	s3Form   = "s3://bucket[/prefix]"
	allForms = fileForm + ", " + sftpForm + " or " + s3Form
)

var bucketName = regexp.MustCompile(`^[a-zA-Z0-9][a-zA-Z0-9._-]{1,61}[a-zA-Z0-9]$`)

// Address is a checked destination URL.
type Address struct {
	url    string
	scheme string
	user   string
	// host is host:port for SFTP and the bucket for S3.
	host string
	// path is clean and absolute.
	path string
	parameters
}

// Parse checks a destination URL without any I/O. A malformed URL may hold a
// password anywhere, so an error quotes no more than the name of a parameter.
func Parse(raw string) (Address, error) {
	if len(raw) > maxURL {
		return Address{}, fmt.Errorf("the URL is longer than %d bytes", maxURL)
	}
	u, err := url.Parse(raw)
	if err != nil {
		return Address{}, errors.New("the URL is malformed: write " + allForms + ", with no password")
	}
	if _, has := u.User.Password(); has {
		return Address{}, errors.New("the URL holds a password: remove it, and write ?key=PATH for sftp or ?credentials=PATH for s3")
	}
	if strings.Contains(raw, "#") {
		return Address{}, errors.New("the URL holds a '#': write it as %23")
	}
	a := Address{url: raw, scheme: u.Scheme, path: path.Clean("/" + u.Path)}
	switch u.Scheme {
	case "file":
		err = checkFile(u)
	case "sftp":
		a.user = u.User.Username()
		a.host, err = sftpHost(u)
	case "s3":
		a.host, err = u.Host, checkBucket(u)
	default:
		err = errors.New("the URL has no known scheme: write " + allForms)
	}
	if err == nil && strings.ContainsRune(a.path, 0) {
		err = errors.New("the path holds a NUL byte: remove %00")
	}
	if err == nil {
		err = a.parse(u.Scheme, u.RawQuery)
	}
	if err != nil {
		return Address{}, err
	}
	return a, nil
}

func checkFile(u *url.URL) error {
	if u.Host != "" || u.User != nil || !path.IsAbs(u.Path) {
		return errors.New("a file URL needs an absolute path: write " + fileForm + ", with three slashes")
	}
	return nil
}

func sftpHost(u *url.URL) (string, error) {
	switch {
	case u.Hostname() == "":
		return "", errors.New("the URL has no host: write " + sftpForm)
	case u.User.Username() == "":
		return "", errors.New("the URL has no user: write " + sftpForm)
	case u.Path == "":
		return "", errors.New("the URL has no path: write " + sftpForm)
	}
	return hostPort(u, "22")
}

// hostPort spells the host and port of u in one way only.
func hostPort(u *url.URL, usual string) (string, error) {
	port, err := strconv.ParseUint(cmp.Or(u.Port(), usual), 10, 16)
	if err != nil || port == 0 {
		return "", errors.New("the port is out of range: write one from 1 to 65535")
	}
	return net.JoinHostPort(strings.ToLower(u.Hostname()), strconv.FormatUint(port, 10)), nil
}

func checkBucket(u *url.URL) error {
	switch {
	case u.User != nil:
		return errors.New("an s3 URL takes no user: write " + s3Form + "?credentials=PATH")
	case u.Host == "":
		return errors.New("the URL has no bucket: write " + s3Form)
	case !bucketName.MatchString(u.Host):
		return errors.New("a bucket's name is 3 to 63 letters, digits, '.', '_' and '-': write " + s3Form + "?endpoint=https://host:port")
	}
	return nil
}

// String returns the URL, which holds no secret and parses to the same Address.
func (a Address) String() string { return a.url }

// Key is equal for two addresses of the same place. The SFTP user is part of the
// place, since a server may give each its own root, and so is the S3 endpoint.
func (a Address) Key() string {
	place := url.URL{Scheme: a.scheme, Host: a.host, Path: a.path}
	if a.user != "" {
		place.User = url.User(a.user)
	}
	if endpoint, err := parseEndpoint(a.endpoint); err == nil {
		place.RawQuery = "endpoint=" + endpoint.Host
	}
	return place.String()
}
