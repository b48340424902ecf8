package backup

import (
	"bytes"
	"fmt"
	"io"
	"sync"

	"filippo.io/age"
	"github.com/klauspost/compress/zstd"
)

// Everything is compressed with zstd and then encrypted with age.
const (
	streamWindow = 4 << 20
	smallWindow  = 256 << 10
	// maxSmall bounds a manifest, or a frame of a segment, once it is opened.
	maxSmall = 16 << 20
)

// These are made at their first use, so that a node with no backups pays nothing.
var (
	smallEncoder = sync.OnceValues(func() (*zstd.Encoder, error) {
		return zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(smallWindow),
			zstd.WithEncoderConcurrency(1), zstd.WithLowerEncoderMem(true))
	})
	smallDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
		return zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(maxSmall))
	})
)

func (r *Repository) seal(plain []byte) ([]byte, error) {
	encoder, err := smallEncoder()
	if err != nil {
		return nil, err
	}
	var sealed bytes.Buffer
	w, err := age.Encrypt(&sealed, r.Key.Recipient())
	if err == nil {
		_, err = w.Write(encoder.EncodeAll(plain, nil))
	}
	if err == nil {
		err = w.Close()
	}
	return sealed.Bytes(), err
}

func (r *Repository) unseal(sealed []byte) ([]byte, error) {
	decoder, err := smallDecoder()
	if err != nil {
		return nil, err
	}
	var compressed []byte
	in, err := age.Decrypt(bytes.NewReader(sealed), r.Key)
	if err == nil {
		compressed, err = io.ReadAll(in)
	}
	if err != nil {
		return nil, fmt.Errorf("it is cut or altered, or %s is not its key (%w)", r.KeyPath, err)
	}
	return decoder.DecodeAll(compressed, nil)
}

// sealStream passes what write writes to out.
func (r *Repository) sealStream(out io.Writer, write func(io.Writer) error) error {
	encrypted, err := age.Encrypt(out, r.Key.Recipient())
	if err != nil {
		return err
	}
	// One goroutine, so that nothing writes to out once this has returned.
	compressed, err := zstd.NewWriter(encrypted, zstd.WithEncoderLevel(zstd.SpeedDefault), zstd.WithWindowSize(streamWindow), zstd.WithEncoderConcurrency(1))
	if err == nil {
		err = write(compressed)
	}
	if err == nil {
		err = compressed.Close()
	}
	if err == nil {
		err = encrypted.Close()
	}
	return err
}

func (r *Repository) unsealStream(in io.Reader) (io.ReadCloser, error) {
	compressed, err := age.Decrypt(in, r.Key)
	if err != nil {
		return nil, err
	}
	plain, err := zstd.NewReader(compressed, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(streamWindow))
	if err != nil {
		return nil, err
	}
	return plain.IOReadCloser(), nil
}
