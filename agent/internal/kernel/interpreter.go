package kernel

import (
	"hash/crc32"
	"strings"

	"github.com/prometheus/procfs"
)

// InterpreterState returns a checksum of the Python interpreter's own variables, or 0 if they
// cannot be read. They hold still while no Python code runs, and change with nearly any that does.
// So they show the steps of a thread that spends all but microseconds spinning in compiled code.
func (p Process) InterpreterState() uint32 { return unlessBlocked(p, p.interpreterState) }

func (p Process) interpreterState() (sum uint32) {
	const largest = 8 << 20 // CPython has about 2 MB; more is another program's
	proc, err := procfs.NewProc(p.PID)
	if err != nil {
		return 0
	}
	mappings, _ := proc.ProcMaps()
	exe := p.Executable()
	var end uintptr // of the interpreter's initialised data, which its zeroed data follows
	for _, m := range mappings {
		own := m.Pathname == exe || strings.Contains(m.Pathname, "/libpython")
		if size := m.EndAddr - m.StartAddr; m.Perms.Write && size <= largest && (own || m.Pathname == "" && m.StartAddr == end) {
			sum = crc32.Update(sum, crc32.IEEETable, p.readMemory(uint64(m.StartAddr), uint64(size)))
			if own {
				end = m.EndAddr
			}
		}
	}
	return sum
}
