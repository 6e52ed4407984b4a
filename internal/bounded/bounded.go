// Package bounded reads input that may be of any size, such as a file named by mistake or a device
// that never ends.
package bounded

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
)

// TooLarge is the error for input beyond a limit.
type TooLarge struct{ Limit int64 }

func (e TooLarge) Error() string {
	if e.Limit%(1<<20) == 0 {
		return fmt.Sprintf("larger than the limit of %d MiB", e.Limit>>20)
	}
	return fmt.Sprintf("larger than the limit of %d KiB", e.Limit>>10)
}

// ReadAll reads to the end, or fails with [TooLarge] one byte past the limit.
func ReadAll(r io.Reader, limit int64) ([]byte, error) {
	return readAll(r, limit, 0)
}

// readAll spares the buffer its growing if a size is expected.
func readAll(r io.Reader, limit, expected int64) (data []byte, err error) {
	if r = io.LimitReader(r, limit+1); expected > 0 {
		buffer := bytes.NewBuffer(make([]byte, 0, min(expected, limit)+bytes.MinRead))
		_, err = buffer.ReadFrom(r)
		data = buffer.Bytes()
	} else {
		data, err = io.ReadAll(r)
	}
	if int64(len(data)) > limit {
		return nil, TooLarge{limit}
	}
	return data, err
}

// Open refuses a file whose size is known to pass the limit.
func Open(path string, limit int64) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() && info.Size() > limit {
		return nil, fmt.Errorf("%s: %w", path, TooLarge{limit})
	}
	return os.Open(path)
}

// ReadFile is os.ReadFile with a limit. Its errors name the file.
func ReadFile(path string, limit int64) ([]byte, error) {
	file, err := Open(path, limit)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var size int64
	if info, err := file.Stat(); err == nil {
		size = info.Size()
	}
	data, err := readAll(file, limit, size)
	if errors.Is(err, TooLarge{limit}) {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, err
}
