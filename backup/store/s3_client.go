package store

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

const (
	awsEndpoint = "https://s3.amazonaws.com"
	// idleLifetime is below the 20 s after which AWS drops an idle connection.
	idleLifetime = 15 * time.Second
)

// s3Client holds the credentials as they were when it was made.
type s3Client struct {
	minio.Core
	pool *http.Transport
}

func newS3Client(address Address) (*s3Client, error) {
	endpoint, err := s3Endpoint(address)
	if err != nil {
		return nil, unusable("AWS_ENDPOINT_URL: %v", err)
	}
	keys, err := s3Credentials(address)
	if err != nil {
		return nil, err
	}
	roots, err := s3Authorities(address.ca)
	if err != nil {
		return nil, err
	}
	// A TLS config keeps this to HTTP/1.1, where to give up a request that hangs is
	// to drop its connection.
	pool := &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		TLSClientConfig:     &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout: defaultTimeout,
		MaxConnsPerHost:     maxAttempts,
		MaxIdleConnsPerHost: maxAttempts,
		IdleConnTimeout:     idleLifetime,
		DisableCompression:  true,
	}
	client, err := minio.New(endpoint.Host, &minio.Options{
		Creds:     keys,
		Secure:    endpoint.Scheme == "https",
		Region:    cmp.Or(address.region, os.Getenv("AWS_REGION")),
		Transport: pool,
		// This counts attempts, so it is no retry.
		MaxRetries: 1,
	})
	if err != nil {
		return nil, unusable("%v: correct endpoint=", err)
	}
	return &s3Client{minio.Core{Client: client}, pool}, nil
}

func s3Endpoint(address Address) (url.URL, error) {
	return parseEndpoint(cmp.Or(address.endpoint, os.Getenv("AWS_ENDPOINT_URL"), awsEndpoint))
}

// s3Authorities returns nil for those of the system.
func s3Authorities(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	pem, err := readKeyFile(path)
	if err != nil {
		return nil, unusable("cannot read the certificate authority: %v: correct ca=", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, unusable("%s holds no PEM certificate: correct ca=", path)
	}
	return roots, nil
}

// s3Credentials returns only static keys. Package minio's own providers can run
// programs and call the instance metadata service, which a backup must never do.
func s3Credentials(address Address) (*credentials.Credentials, error) {
	id, secret := os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY")
	if address.credentials == "" && address.profile == "" && id != "" && secret != "" {
		return credentials.NewStaticV4(id, secret, os.Getenv("AWS_SESSION_TOKEN")), nil
	}
	path := cmp.Or(address.credentials, inHome(".aws/credentials"))
	text, err := readKeyFile(path)
	if err != nil {
		return nil, unusable("cannot read the credentials: %v: name a file with credentials=PATH, or name none and set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY", err)
	}
	profile := cmp.Or(address.profile, "default")
	keys := iniSection(string(text), profile)
	id, secret = keys["aws_access_key_id"], keys["aws_secret_access_key"]
	if id == "" || secret == "" {
		return nil, unusable("%s lacks aws_access_key_id or aws_secret_access_key under [%s]: add them, or choose another profile=", path, profile)
	}
	return credentials.NewStaticV4(id, secret, keys["aws_session_token"]), nil
}

func iniSection(text, name string) map[string]string {
	values := map[string]string{}
	inside := false
	for line := range strings.Lines(text) {
		if header, ok := strings.CutPrefix(strings.TrimSpace(line), "["); ok {
			header, _, _ = strings.Cut(header, "]")
			inside = strings.TrimSpace(header) == name
		} else if key, value, ok := strings.Cut(line, "="); ok && inside {
			values[strings.ToLower(strings.TrimSpace(key))] = strings.TrimSpace(value)
		}
	}
	return values
}
