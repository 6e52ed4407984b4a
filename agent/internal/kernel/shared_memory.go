package kernel

import (
	"encoding/binary"
	"hash/crc32"
	"os"
	"strings"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// SharedState returns a checksum of the memory that the process shares with others, or 0 if it has
// none. That is the only trace of MPI's messages within a host. It reads no page that the process has
// not touched, which would cost the job memory, and no device's.
func (p Process) SharedState() uint32 { return unlessBlocked(p, p.sharedState) }

func (p Process) sharedState() (sum uint32) {
	const mostPages, largest = 1024, 64 << 20
	proc, err := procfs.NewProc(p.PID)
	if err != nil {
		return 0
	}
	pagemap, err := open(p.path("pagemap"), 0)
	if err != nil {
		return 0
	}
	defer unix.Close(pagemap)
	mappings, _ := proc.ProcMaps()
	page, pages := uint64(os.Getpagesize()), 0
	for _, m := range mappings {
		inMemory := strings.HasPrefix(m.Pathname, "/dev/shm/") || strings.HasPrefix(m.Pathname, "/SYSV")
		if !m.Perms.Shared || !m.Perms.Write || !inMemory || m.EndAddr-m.StartAddr > largest {
			continue
		}
		entries := make([]byte, 8*uint64(m.EndAddr-m.StartAddr)/page)
		n, _ := unix.Pread(pagemap, entries, int64(8*uint64(m.StartAddr)/page))
		for i := 0; i+8 <= n && pages < mostPages; i += 8 {
			if present := binary.NativeEndian.Uint64(entries[i:])>>63 == 1; present {
				sum = crc32.Update(sum, crc32.IEEETable, p.readMemory(uint64(m.StartAddr)+uint64(i/8)*page, page))
				pages++
			}
		}
	}
	return sum
}
