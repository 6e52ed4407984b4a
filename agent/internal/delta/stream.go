package delta

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"sync"
)

// A Version names a value that a Sender has sent. 0 names none.
type Version uint64

// The first byte of a message.
const (
	whole      = 0xd0 // its version follows
	difference = 0xd1 // its version is the next after the reader's
)

// keptVersions is how many readers can take turns, and each still get only differences.
const keptVersions = 4

// Versioned is a value that both sides have.
type Versioned[T any] struct {
	Version Version
	Value   *T
}

// Sender remembers what it last sent to a few readers. Its zero value is ready, and it is safe for concurrent use.
type Sender[T any] struct {
	mu   sync.Mutex
	sent []Versioned[T] // the latest last
}

// Append adds a message for a reader that has some version. If that is forgotten, the message has the whole value.
// It also returns the value of that version, or nil, which the Sender no longer needs.
func (s *Sender[T]) Append(out []byte, codec *Codec[T], has Version, value *T) (message []byte, earlier *T) {
	s.mu.Lock()
	next := Version(rand.Uint64()>>1 + 1)
	if i := slices.IndexFunc(s.sent, func(sent Versioned[T]) bool { return sent.Version == has }); i >= 0 {
		earlier, next = s.sent[i].Value, has+1
		s.sent = slices.Delete(s.sent, i, i+1)
	}
	s.sent = append(slices.Delete(s.sent, 0, max(len(s.sent)+1-keptVersions, 0)), Versioned[T]{next, value})
	s.mu.Unlock()
	if earlier == nil {
		return codec.Append(binary.LittleEndian.AppendUint64(append(out, whole), uint64(next)), new(T), value), nil
	}
	return codec.Append(append(out, difference), earlier, value), earlier
}

// Receive reads the message that answered a reader which had one version, or the zero one.
func (c *Codec[T]) Receive(had Versioned[T], message []byte) (now Versioned[T], err error) {
	switch {
	case len(message) > 9 && message[0] == whole:
		now.Version = Version(binary.LittleEndian.Uint64(message[1:]))
		now.Value, err = c.Apply(new(T), message[9:])
	case len(message) > 1 && message[0] == difference && had.Value != nil:
		now.Version = had.Version + 1
		now.Value, err = c.Apply(had.Value, message[1:])
	default:
		err = ErrDamaged
	}
	return now, err
}
