package wire

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"google.golang.org/protobuf/proto"
)

func TestFramesSurviveAnySplit(t *testing.T) {
	sent := []*Request{{}, {Id: 1, Name: []byte("a")}, {Id: 2, Value: make([]byte, MaxXattr)}, {Id: 3}}
	var stream []byte
	for _, req := range sent {
		stream = AppendFrame(stream, req)
	}
	in := NewReader(iotest.OneByteReader(bytes.NewReader(stream)))
	for _, want := range sent {
		got := &Request{}
		if _, err := in.Read(got); err != nil || !proto.Equal(got, want) {
			t.Fatalf("request %d reads as %d: %v", want.Id, got.Id, err)
		}
	}
	if _, err := in.Read(&Request{}); !errors.Is(err, io.EOF) {
		t.Fatalf("the end reads as %v", err)
	}
}

func TestReplyFrameEqualsTheWholeMessage(t *testing.T) {
	body := Append(nil, &Reply{Errno: 17})
	if got, want := AppendReplyFrame(nil, 1<<40, body), AppendFrame(nil, &Reply{Id: 1 << 40, Errno: 17}); !bytes.Equal(got, want) {
		t.Fatalf("got %x, want %x", got, want)
	}
}

func TestBadFrameNamesTheCause(t *testing.T) {
	for stream, want := range map[string]string{"\xff\xff\xff\xff": "over the limit", "\x00\x00\x00\x01\xff": "malformed"} {
		_, err := NewReader(strings.NewReader(stream)).Read(&Request{})
		if _, ok := errors.AsType[*FrameError](err); !ok || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", stream, err, want)
		}
	}
}

func TestWriterGivesUpOnAPeerThatDoesNotRead(t *testing.T) {
	w, frames := NewWriter(io.Discard, ReplyBacklog), make([]byte, 1<<20)
	for range ReplyBacklog/len(frames) + 1 {
		w.SendFrames(frames)
	}
	if err := w.Run(context.Background()); !errors.Is(err, ErrBacklog) {
		t.Fatalf("got %v", err)
	}
}

func FuzzReader(f *testing.F) {
	f.Add(AppendFrame(nil, &Request{Id: 1, Op: Op_OP_LOCK, Lock: &Lock{Last: 5}, Groups: []uint32{1, 2}}))
	f.Fuzz(func(t *testing.T, stream []byte) {
		for in := NewReader(bytes.NewReader(stream)); ; {
			req, again := &Request{}, &Request{}
			if _, err := in.Read(req); err != nil {
				return
			}
			// What the active applies must be what the standbys read from the journal.
			if req.Screen() == 0 && (again.UnmarshalVT(Append(nil, req)) != nil || !proto.Equal(req, again)) {
				t.Fatalf("%v comes back as %v", req, again)
			}
		}
	})
}
