package store

import (
	"cmp"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"io"
	"math"
	"strings"
	"sync/atomic"

	"github.com/minio/minio-go/v7"
)

// bucket keeps objects in S3, below a prefix.
type bucket struct {
	address Address
	client  atomic.Pointer[s3Client]
}

func (b *bucket) key(name string) string {
	return strings.TrimLeft(b.address.path+"/"+name, "/")
}

// below is the prefix of the keys below dir.
func (b *bucket) below(dir string) string {
	if dir == "" {
		return b.key("")
	}
	return b.key(dir) + "/"
}

// with runs work on the client. A refusal drops the client, so that the next call
// reads credentials that have been renewed meanwhile.
func (b *bucket) with(work func(*s3Client) error) error {
	client := b.client.Load()
	if client == nil {
		var err error
		if client, err = newS3Client(b.address); err != nil {
			return err
		}
		b.client.Store(client)
	}
	err := explainS3(work(client))
	if errors.As(err, new(final)) || errors.As(err, new(denied)) {
		b.close()
	}
	return err
}

func (b *bucket) close() {
	if client := b.client.Swap(nil); client != nil {
		client.pool.CloseIdleConnections()
	}
}

// put sends both sums: some servers check only one, and object lock demands MD5.
func (b *bucket) put(a *attempt, name string, body *payload) error {
	weak, strong := md5.New(), sha256.New()
	if err := body.digest(io.MultiWriter(weak, strong)); err != nil {
		return err
	}
	return b.with(func(c *s3Client) error {
		// The option turns off only the chunked signature, which the sum replaces.
		_, err := c.PutObject(a, b.address.host, b.key(name), body, int64(body.size),
			base64.StdEncoding.EncodeToString(weak.Sum(nil)), hex.EncodeToString(strong.Sum(nil)),
			minio.PutObjectOptions{DisableContentSha256: true})
		return err
	})
}

func (b *bucket) get(a *attempt, name string, offset, length int64) (data []byte, err error) {
	// HTTP has no empty range, and the end of one must not overflow.
	var opts minio.GetObjectOptions
	offset = min(offset, math.MaxInt64/2)
	if err := opts.SetRange(offset, offset+min(max(length, 1)-1, MaxObject)); err != nil {
		return nil, err
	}
	err = b.with(func(c *s3Client) error {
		body, info, header, err := c.GetObject(a, b.address.host, b.key(name), opts)
		switch {
		case s3Code(err) == "NoSuchKey":
			return errMissing
		case s3Code(err) == "InvalidRange":
			return nil
		case err != nil:
			return err
		}
		defer body.Close()
		if info.Size < 0 || info.Size > 0 && offset > 0 && header.Get("Content-Range") == "" {
			return unusable("the server did not answer with the range that was asked for: check any proxy before it")
		}
		data, err = receive(a, lively{body, a}, min(info.Size, length))
		return err
	})
	return data, err
}

// lively counts every read as progress, however slow the link.
type lively struct {
	from    io.Reader
	attempt *attempt
}

func (l lively) Read(p []byte) (int, error) {
	n, err := l.from.Read(p)
	return n, cmp.Or(err, l.attempt.step())
}

// keys visits at most maxEntries.
func (b *bucket) keys(a *attempt, c *s3Client, prefix string, recursive bool, visit func(minio.ObjectInfo)) error {
	count := 0
	for object := range c.ListObjectsIter(a, b.address.host, minio.ListObjectsOptions{Prefix: prefix, Recursive: recursive}) {
		if err := cmp.Or(object.Err, a.step()); err != nil {
			return err
		}
		if count++; count > maxEntries {
			return errTooMany
		}
		visit(object)
	}
	// A cancelled listing just ends.
	return a.Err()
}

func (b *bucket) list(a *attempt, dir string) (entries []Entry, err error) {
	prefix := b.below(dir)
	seen := map[Entry]bool{}
	err = b.with(func(c *s3Client) error {
		return b.keys(a, c, prefix, false, func(object minio.ObjectInfo) {
			name, isDir := strings.CutSuffix(strings.TrimPrefix(object.Key, prefix), "/")
			// Some servers repeat a directory on the next page.
			if entry := (Entry{Name: name, Dir: isDir, Size: object.Size}); !seen[entry] {
				seen[entry] = true
				entries = append(entries, entry)
			}
		})
	})
	return entries, err
}

func (b *bucket) delete(a *attempt, name string) error {
	return b.with(func(c *s3Client) error {
		for {
			var keys []string
			listErr := b.keys(a, c, b.below(name), true, func(object minio.ObjectInfo) { keys = append(keys, object.Key) })
			if listErr != nil && !errors.Is(listErr, errTooMany) {
				return listErr
			}
			if err := b.remove(a, c, keys); err != nil {
				return err
			}
			if listErr == nil {
				break
			}
		}
		if err := c.RemoveObject(a, b.address.host, b.key(name), minio.RemoveObjectOptions{}); s3Code(err) != "NoSuchKey" {
			return err
		}
		return nil
	})
}

func (b *bucket) remove(a *attempt, c *s3Client, keys []string) error {
	results, err := c.RemoveObjectsWithIter(a, b.address.host, func(yield func(minio.ObjectInfo) bool) {
		for _, key := range keys {
			if a.step() != nil || !yield(minio.ObjectInfo{Key: key}) {
				return
			}
		}
	}, minio.RemoveObjectsOptions{})
	if err != nil {
		return err
	}
	for result := range results {
		if result.Err != nil && s3Code(result.Err) != "NoSuchKey" {
			return result.Err
		}
	}
	return a.Err()
}
