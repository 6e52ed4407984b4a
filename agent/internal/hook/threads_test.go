package hook

import (
	"fmt"
	"strings"
	"testing"
)

func TestAThreadThatDiesIsNotedAndPrintedAsEver(t *testing.T) {
	t.Parallel()
	got := notesOf(t, `
import sys, threading
def feed(n): raise KeyError(n)
print(threading.excepthook is getattr(threading, "__excepthook__", threading.excepthook))
for n, target in enumerate([feed] * 6 + [lambda n: sys.exit()]):
    thread = threading.Thread(target=target, args=(n,), name=f"feeder{n}"); thread.start(); thread.join()
`)[0]
	if len(got.DeadThreads) != maxDeadThreads || got.Raised != nil {
		t.Fatalf("got %+v", got)
	}
	if last := got.DeadThreads[maxDeadThreads-1]; last.Name != "feeder5" || describe(&last.Exception) != "KeyError(5) in feed:3" || last.At.IsZero() {
		t.Errorf("got %+v", last)
	}
}

func TestTheThreadsThatAnExitWaitsForAreNoted(t *testing.T) {
	t.Parallel()
	dir, folder := project(t, "job.py", `
import os, time, threading
assert "built-in" in repr(os.register_at_fork)
threading.Thread(target=time.sleep, args=(99,), daemon=True).start()
held = threading.Thread(target=threading.main_thread().join); held.start()
print([held.native_id])
`), install(t)
	printed := python(t, dir, folder.Environ(nil), "job.py").stdout
	writers, _ := folder.Poll()
	for process := range writers {
		if got := fmt.Sprint(folder.Read(process).Foreground); got != strings.TrimSpace(printed) {
			t.Errorf("got %s, want %s", got, printed)
		}
		return
	}
	t.Error("no notes")
}
