package store

import (
	"fmt"
	"sync"

	"modernc.org/libc"
	sqlite3 "modernc.org/sqlite/lib"
)

// maxHeap bounds all that SQLite allocates in this process. Queries sort in memory, so it
// also keeps them from filling the temporary folder that the job uses.
const maxHeap = 128 << 20

// limitHeap goes below the driver, which is built with SQLite's accounting of memory turned
// off, so that PRAGMA hard_heap_limit does nothing. It must precede the first connection.
var limitHeap = sync.OnceValue(func() error {
	tls := libc.NewTLS()
	defer tls.Close()
	on := libc.NewVaList(int32(1))
	defer libc.Xfree(tls, on)
	if code := sqlite3.Xsqlite3_config(tls, sqlite3.SQLITE_CONFIG_MEMSTATUS, on); code != sqlite3.SQLITE_OK {
		return fmt.Errorf("cannot limit SQLite's memory (code %d): it was used before the store was opened", code)
	}
	sqlite3.Xsqlite3_hard_heap_limit64(tls, maxHeap)
	return nil
})
