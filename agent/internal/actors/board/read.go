package board

import (
	"bytes"
	"io"
	"sync"
)

// A table is read a chunk at a time. Writers fill low slots first, so the first chunk that
// was never written ends it.
const chunkSize = 16 << 10

// A reader can meet the writer in both copies of a slot, though hardly many times running.
const rereads = 8

var (
	zeros  [chunkSize]byte
	chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}
)

// Reader reads a board that its writer may be changing, and that may hold anything at all.
type Reader struct {
	From io.ReaderAt
	// Damaged is set once a slot has made no sense.
	Damaged bool
}

// Scan visits the records of a table. Activity has gaps, and is read with Get instead.
func (r *Reader) Scan(t Table, visit func(slot int, record Record)) {
	buffer := chunks.Get().(*[chunkSize]byte)
	defer chunks.Put(buffer)
	perChunk := chunkSize / t.slotSize
	for first := 0; first < t.Slots; first += perChunk {
		count := min(perChunk, t.Slots-first)
		chunk := buffer[:count*t.slotSize]
		if !r.read(chunk, t.Offset(first)) {
			return
		}
		if bytes.Equal(chunk, zeros[:len(chunk)]) {
			return
		}
		for i := range count {
			if record, ok := r.record(t, first+i, chunk[i*t.slotSize:][:t.slotSize]); ok {
				visit(first+i, record)
			}
		}
	}
}

// Get reads one slot, and reports whether it holds a record.
func (r *Reader) Get(t Table, slot int) (Record, bool) {
	data := make([]byte, t.slotSize)
	if !r.read(data, t.Offset(slot)) {
		return Record{}, false
	}
	return r.record(t, slot, data)
}

func (r *Reader) record(t Table, slot int, data []byte) (Record, bool) {
	payload, whole := unframe(data)
	// A board that has shown damage gets one more read for each slot, which bounds the work.
	tries := rereads
	if r.Damaged {
		tries = 1
	}
	for try := 1; !whole && try <= tries && r.read(data, t.Offset(slot)+try%2*Mirror); try++ {
		payload, whole = unframe(data)
	}
	if whole && len(payload) == 0 {
		return Record{}, false
	}
	if whole {
		if record, ok := t.decode(payload); ok {
			return record, true
		}
	}
	r.Damaged = true
	return Record{}, false
}

func (r *Reader) read(data []byte, offset int) bool {
	if _, err := r.From.ReadAt(data, int64(offset)); err != nil {
		r.Damaged = true
		return false
	}
	return true
}
