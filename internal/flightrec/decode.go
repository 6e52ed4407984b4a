package flightrec

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"strconv"

	ogorek "github.com/kisielk/og-rek"

	"github.com/meshadmin/meshadmin/internal/bounded"
)

// A full buffer of the default size has 1 MB and 150,000 values, and some sites keep fifty times as much.
const (
	MaxBytes  = 128 << 20
	maxValues = 8 << 20
	maxDicts  = 1 << 20
)

var (
	errCut     = errors.New("it is cut short")
	errTooMany = fmt.Errorf("it holds more than %d values or %d objects", maxValues, maxDicts)
)

// MayBegin reports whether a dump can begin with these bytes.
func MayBegin(head []byte) bool {
	return isPickle(head) || bytes.HasPrefix(trimJSON(head), []byte("{"))
}

func isPickle(data []byte) bool { return len(data) > 0 && data[0] == 0x80 }

func trimJSON(data []byte) []byte { return bytes.TrimSpace(bytes.TrimPrefix(data, []byte("\uFEFF"))) }

func decode(data []byte) (v value, err error) {
	if len(data) == 0 {
		return v, errors.New("it is empty")
	}
	if isPickle(data) {
		data = bytes.Clone(data)
		if err := checkPickle(data); err != nil {
			return v, err
		}
		v.any, err = ogorek.NewDecoder(bytes.NewReader(data)).Decode()
		return v, err
	}
	if listed, members := bounded.Items(data); listed+members > maxValues || bytes.Count(data, []byte("{")) > maxDicts {
		return v, errTooMany
	}
	decoder := json.NewDecoder(bytes.NewReader(trimJSON(data)))
	decoder.UseNumber()
	if err := decoder.Decode(&v.any); err != nil {
		return v, fmt.Errorf("it is neither a pickle nor whole JSON: %w", err)
	}
	return v, nil
}

// operands has the opcodes that make plain data, with the bytes that follow each. A negative number is
// the width of a length, which that many bytes follow.
var operands = map[byte]int{
	0x80: 1, 0x95: 8, '.': 0, '(': 0, // protocol, frame, stop, mark
	'}': 0, 's': 0, 'u': 0, ']': 0, 'a': 0, 'e': 0, // dicts and lists
	')': 0, 't': 0, 0x85: 0, 0x86: 0, 0x87: 0, // tuples
	'N': 0, 0x88: 0, 0x89: 0, 'K': 1, 'M': 2, 'J': 4, 0x8a: -1, 'G': 8, // None, booleans and numbers
	'X': -4, 0x8c: -1, // text
	'q': 1, 'r': 4, 0x94: 0, 'h': 1, 'j': 4, // the memo
}

// checkPickle holds FR-1 and FR-2, and changes the data. The decoder runs nothing either, but it has no limits.
func checkPickle(data []byte) error {
	dicts := 0
	for at, values := 0, 0; values <= maxValues && dicts <= maxDicts; values++ {
		opcode, _, next, err := nextOpcode(data, at)
		switch {
		case err != nil || opcode == '.':
			return err
		case opcode == '}':
			dicts++
		case opcode == 'X':
			data[at] = 'T' // the same layout, which the decoder copies at once and not byte by byte
		}
		at = next
	}
	return errTooMany
}

// operandSizes is operands as an array, with notPlain for all other opcodes.
var operandSizes = func() (sizes [256]int) {
	for opcode := range sizes {
		size, plain := operands[byte(opcode)]
		if sizes[opcode] = size; !plain {
			sizes[opcode] = notPlain
		}
	}
	return sizes
}()

const notPlain = -100

func nextOpcode(data []byte, at int) (opcode byte, operand []byte, next int, err error) {
	if at >= len(data) {
		return 0, nil, 0, errCut
	}
	opcode, at = data[at], at+1
	size := operandSizes[opcode]
	switch {
	case size == notPlain:
		return 0, nil, 0, fmt.Errorf("it is a pickle of more than plain data (opcode %#x at byte %d), and was not read", opcode, at-1)
	case size >= 0:
	case at-size > len(data):
		return 0, nil, 0, errCut
	case size == -1:
		size, at = int(data[at]), at+1
	default:
		size, at = int(binary.LittleEndian.Uint32(data[at:])), at+4
	}
	if size > len(data)-at {
		return 0, nil, 0, errCut
	}
	return opcode, data[at : at+size], at + size, nil
}

// value is a part of a decoded dump. What is absent or of another type reads as zero.
type value struct{ any }

func (v value) get(key string) value {
	switch object := v.any.(type) {
	case map[any]any:
		return value{object[key]}
	case map[string]any:
		return value{object[key]}
	}
	return value{}
}

func (v value) members(yield func(string, value) bool) {
	switch object := v.any.(type) {
	case map[any]any:
		for key, member := range object {
			if !yield(value{key}.text(), value{member}) {
				return
			}
		}
	case map[string]any:
		for key, member := range object {
			if !yield(key, value{member}) {
				return
			}
		}
	}
}

func (v value) list() []any {
	if tuple, is := v.any.(ogorek.Tuple); is {
		return tuple
	}
	list, _ := v.any.([]any)
	return list
}

func (v value) at(i int) value {
	if list := v.list(); i < len(list) {
		return value{list[i]}
	}
	return value{}
}

func (v value) text() string {
	switch text := v.any.(type) {
	case string:
		return text
	case json.Number:
		return string(text)
	case int64:
		return strconv.FormatInt(text, 10)
	}
	return ""
}

// number takes text too: JSON dumps quote their counters.
func (v value) number() int64 {
	switch n := v.any.(type) {
	case int64:
		return n
	case *big.Int:
		return n.Int64()
	case nil:
		return 0
	}
	n, _ := strconv.ParseInt(v.text(), 10, 64)
	return n
}

func (v value) isTrue() bool {
	yes, _ := v.any.(bool)
	return yes
}
