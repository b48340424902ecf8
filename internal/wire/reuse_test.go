package wire

import (
	"testing"

	"google.golang.org/protobuf/proto"
)

func FuzzDecodeBatch(f *testing.F) {
	f.Add(Append(nil, &Batch{Version: 1, Time: 2, Control: &Control{Holder: "mds1"}, ExpiredSessions: []uint64{3, 4}, Requests: []*Request{
		{Op: Op_OP_RENAME, Name: []byte("a long name"), OtherName: []byte("b"), Groups: []uint32{1}}, {Op: Op_OP_LOCK, Lock: &Lock{Last: 9}}, {},
	}}))
	f.Add(Append(nil, &Batch{Requests: []*Request{{Name: []byte("c")}, {Op: Op_OP_STATFS}}}))
	f.Fuzz(func(t *testing.T, record []byte) {
		var got, want Batch
		if DecodeBatch(&got, record) != nil {
			if proto.Unmarshal(record, &want) == nil && want.UnmarshalVT(record) == nil {
				t.Fatal("a sound record is refused")
			}
			return
		}
		if err := want.UnmarshalVT(record); err != nil || !proto.Equal(&got, &want) {
			t.Fatalf("got %v, want %v (%v)", &got, &want, err)
		}
		for _, req := range got.Requests {
			req.Recycle()
		}
	})
}
