package launch

import (
	"bytes"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// reopen returns an end of the pipe whose flags are ours alone, or else the one given. Any holder of that
// can make it non-blocking, which cat does not survive.
func reopen(pipe *os.File) *os.File {
	fd, err := unix.Open(fmt.Sprintf("/proc/self/fd/%d", pipe.Fd()), unix.O_WRONLY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return pipe
	}
	_ = unix.SetNonblock(fd, false) // that was only for a FIFO with no reader
	return os.NewFile(uintptr(fd), pipe.Name())
}

// writeToPipe writes whole lines in pieces that the kernel does not tear. Other jobs may write to the same pipe,
// and their lines would not have met in the middle without us.
func writeToPipe(pipe *os.File, data []byte) error {
	const untorn = 4096 // PIPE_BUF
	for len(data) > 0 {
		size := len(data)
		if size > untorn {
			if size = bytes.LastIndexByte(data[:untorn], '\n') + 1; size == 0 {
				size = untorn
			}
		}
		if err := writeAll(pipe, data[:size]); err != nil {
			return err
		}
		data = data[size:]
	}
	return nil
}

// writeAll waits for room even if somebody has made the file non-blocking.
func writeAll(file *os.File, data []byte) error {
	fd := file.Fd()
	for len(data) > 0 {
		switch n, err := unix.Write(int(fd), data); err {
		case nil:
			data = data[n:]
		case unix.EAGAIN, unix.EINTR:
			_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, -1)
		default:
			return err
		}
	}
	return nil
}
