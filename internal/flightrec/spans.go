package flightrec

import (
	"encoding/binary"
	"errors"
	"math"
	"time"
)

// Span is the time that a rank spent in one operation.
type Span struct {
	// Number counts the rank's operations from 0.
	Number int64
	// Finished is zero until the rank has found it done.
	Entered, Finished time.Time
	// OnDevice is how long its kernel ran. PyTorch tells only with TORCH_NCCL_ENABLE_TIMING.
	OnDevice time.Duration
}

type spanField int

const (
	recordID spanField = iota + 1
	timeCreated
	timeCompleted
	durationMS
)

var spanFields = map[string]spanField{
	"record_id": recordID, "time_created_ns": timeCreated, "time_discovered_completed_ns": timeCompleted, "duration_ms": durationMS,
}

// Spans returns the operations of a pickled dump, in its order. An agent does this for every rank twice a
// minute, so it only walks the opcodes, which is far cheaper than Parse.
func Spans(data []byte) (spans []Span, err error) {
	if !isPickle(data) {
		return nil, errors.New("it is no pickle")
	}
	memo := map[int64]spanField{}
	var key spanField
	var span Span
	end := func() {
		if !span.Entered.IsZero() {
			spans = append(spans, span)
		}
		span = Span{}
	}
	for at, memoized := 0, 0; len(spans) < maxDicts; {
		opcode, operand, next, err := nextOpcode(data, at)
		if at = next; err != nil {
			return nil, err
		}
		field := key
		switch key = 0; opcode {
		case '.':
			end()
			return spans, nil
		case '}':
			end()
		case 'X', 0x8c:
			key = spanFields[string(operand)]
		case 'q', 'r', 0x94:
			slot := int64(memoized)
			if memoized++; opcode != 0x94 {
				slot = unsigned(operand)
			}
			if key = field; field != 0 && len(memo) < 16*len(spanFields) {
				memo[slot] = field
			}
		case 'h', 'j':
			key = memo[unsigned(operand)]
		case 'K', 'M', 'J', 0x8a:
			span.set(field, unsigned(operand))
		case 'G':
			if ms := math.Float64frombits(binary.BigEndian.Uint64(operand)); field == durationMS && ms > 0 && ms < float64(time.Hour.Milliseconds()) {
				span.OnDevice = time.Duration(ms * float64(time.Millisecond))
			}
		}
	}
	return nil, errTooMany
}

func (s *Span) set(field spanField, number int64) {
	switch {
	case field == recordID:
		s.Number = number
	case field == timeCreated && number > 0:
		s.Entered = time.Unix(0, number)
	case field == timeCompleted && number > 0:
		s.Finished = time.Unix(0, number)
	}
}

// unsigned reads the low 63 bits of a little-endian number.
func unsigned(operand []byte) int64 {
	var padded [8]byte
	copy(padded[:], operand)
	return int64(binary.LittleEndian.Uint64(padded[:]) & math.MaxInt64)
}
