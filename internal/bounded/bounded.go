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
	data, err := io.ReadAll(io.LimitReader(r, limit+1))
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
	var data []byte
	if info, unknown := file.Stat(); unknown == nil && info.Size() > 0 && info.Size() <= limit { // spares it the growing
		buffer := bytes.NewBuffer(make([]byte, 0, info.Size()+bytes.MinRead))
		if _, err = buffer.ReadFrom(io.LimitReader(file, limit+1)); int64(buffer.Len()) > limit {
			err = TooLarge{limit}
		}
		data = buffer.Bytes()
	} else {
		data, err = ReadAll(file, limit)
	}
	if errors.Is(err, TooLarge{limit}) {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, err
}
