package wire

import (
	"sync"

	"google.golang.org/protobuf/encoding/protowire"
)

// A request is large and lives for a moment, so making each afresh would cost a busy node
// a third of its time.
var spareRequests = sync.Pool{New: func() any { return new(Request) }}

// NewRequest returns an empty request, which may be given to Recycle.
func NewRequest() *Request { return spareRequests.Get().(*Request) }

// Recycle ends all use of the request, and of its name.
func (r *Request) Recycle() {
	*r = Request{Name: r.Name[:0]}
	if cap(r.Name) <= 2*MaxName {
		spareRequests.Put(r)
	}
}

// DecodeBatch is Batch.UnmarshalVT, with the requests taken from NewRequest.
func DecodeBatch(b *Batch, record []byte) error {
	const requestsField = 4
	for len(record) > 0 {
		field, kind, size := protowire.ConsumeField(record)
		if size < 0 {
			return protowire.ParseError(size)
		}
		var err error
		if field == requestsField && kind == protowire.BytesType {
			_, _, tag := protowire.ConsumeTag(record)
			body, _ := protowire.ConsumeBytes(record[tag:])
			req := NewRequest()
			b.Requests, err = append(b.Requests, req), req.UnmarshalVT(body)
		} else {
			err = b.UnmarshalVT(record[:size])
		}
		if err != nil {
			return err
		}
		record = record[size:]
	}
	return nil
}
