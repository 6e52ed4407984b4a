package tests

import (
	"slices"
	"strings"
	"testing"

	. "github.com/meshadmin/meshadmin/agent/internal/actors/actorstest"
	"github.com/meshadmin/meshadmin/introspect"
)

func TestActorShowsEachChangeAtOnce(t *testing.T) {
	py, proc := connected(t)
	py.run(`boss = Actor("boss"); loader = Actor("Shard Loader", "Loader", parent=boss)`)
	boss, loader := proc.Find("boss"), proc.Find("shard-loader")
	Equal(t, "status", loader.Status, "idle")
	Equal(t, "type", loader.Type, "Loader")
	Equal(t, "default type", boss.Type, "Actor")
	Equal(t, "name", string(loader.Attrs["actor_name"]), `"Shard Loader"`)
	Equal(t, "parent", loader.Parent, ProcRef)
	Equal(t, "listed by its supervisor", slices.Equal(boss.Children, []introspect.Ref{loader.Ref}), true)

	thread := py.run(`
def begin():
    handler.__enter__()
    print(threading.get_native_id())
handler = loader.handle("load")
thread = threading.Thread(target=begin)
thread.start(); thread.join()
loader.set_queue_depth(5); boss.set_queue_depth(2); loader.publish("shard", 3)
time.sleep(0.002)`)
	loader = proc.Find("shard-loader")
	Equal(t, "status", loader.Status, "processing")
	Equal(t, "handler", loader.Execution.ActiveHandlers[0].Name, "load")
	Equal(t, "started after creation", loader.Execution.ActiveHandlers[0].OldestSince.After(boss.CreatedAt), true)
	Equal(t, "thread", string(loader.Attrs["handler_thread_id"]), thread)
	Equal(t, "attr", string(loader.Attrs["shard"]), "3")
	Equal(t, "queue depth", loader.QueueDepth, 5)
	queue := proc.Summary().Queue
	Equal(t, "total, max and age", [3]uint64{queue.Total, queue.Max, *queue.LastNonzeroAgeMS}, [3]uint64{7, 5, 0})

	py.run(`
handler.__exit__(None, None, None)
loader.set_queue_depth(0); loader.publish("shard", None); loader.set_status("saving", "epoch 3")
boss.stop("done"); boss.fail("too late")
time.sleep(0.002)`)
	loader, boss = proc.Find("shard-loader"), proc.Find("boss")
	Equal(t, "status", loader.Status+": "+loader.StatusReason, "saving: epoch 3")
	Equal(t, "handlers", loader.Execution.ActiveCount, 0)
	Equal(t, "messages", loader.MessagesProcessed, 1)
	Equal(t, "time is counted", loader.TotalProcessingTimeUS >= 2000, true)
	Equal(t, "last handler", loader.LastHandler, "load")
	Equal(t, "removed attr", string(loader.Attrs["shard"]), "")
	Equal(t, "status", boss.Status+": "+boss.StatusReason, "stopped: done")
	queue = proc.Summary().Queue
	Equal(t, "total and high-water mark", [2]uint64{queue.Total, queue.HighWaterMark}, [2]uint64{0, 7})
	Equal(t, "the queue has aged", *queue.LastNonzeroAgeMS >= 2, true)
}

func TestFailuresPropagate(t *testing.T) {
	py, proc := connected(t)
	caught := py.run(`
def load():
    raise ValueError("bad shard")
try:
    with Actor("top") as top, Actor("middle", parent=top) as middle:
        try:
            with Actor("leaf", parent=middle) as leaf, leaf.handle("load"):
                load()
        except ValueError as error:
            raise RuntimeError("no data") from error
except RuntimeError as error:
    print(error)
Actor("told").fail("my worker died", cause=top)
Actor("alone").fail("of my own", cause=Actor("healthy"))`)
	Equal(t, "exception that got through", caught, "no data")

	leaf := proc.Find("leaf")
	Equal(t, "reason", leaf.StatusReason, "ValueError: bad shard")
	Equal(t, "traceback", strings.HasSuffix(leaf.Failure.Message, "line 3, in load\nValueError: bad shard"), true)
	for label, propagated := range map[string]bool{"leaf": false, "middle": true, "top": true, "told": true} {
		failure := proc.Find(label).Failure
		Equal(t, label+" propagated", failure.IsPropagated, propagated)
		Equal(t, label+" root cause", failure.RootCauseActor, leaf.Ref)
	}
	Equal(t, "alone propagated", proc.Find("alone").Failure.IsPropagated, false)
	Equal(t, "failed actors", proc.Summary().FailedCount, 5)
}

func TestOnlyFaultsFailAnActor(t *testing.T) {
	py, proc := connected(t)
	py.run(`
import asyncio
for name, error in dict(
    clean=SystemExit(0), bad=SystemExit(3), interrupted=KeyboardInterrupt(), cancelled=asyncio.CancelledError()
).items():
    try:
        with Actor(name):
            raise error
    except BaseException as caught:
        assert caught is error
try:
    with Actor("server").handle("request"):
        raise KeyError
except KeyError:
    pass`)
	for label, status := range map[string]string{
		"clean": "stopped", "bad": "failed", "interrupted": "stopped", "cancelled": "stopped", "server": "idle",
	} {
		Equal(t, label, proc.Find(label).Status, status)
	}
}

func TestThreadsAndSignalHandlersShareAnActor(t *testing.T) {
	py, proc := connected(t)
	exact := py.run(`
sys.setswitchinterval(1e-5)
pool = Actor("pool")
signal.signal(signal.SIGALRM, lambda *_: Actor("alarm").stop())
signal.setitimer(signal.ITIMER_REAL, 0.001, 0.001)
def work(name):
    for step in range(3000):
        with pool.handle(name):
            pool.publish(name, step)
threads = [threading.Thread(target=work, args=(f"t{i}",)) for i in range(3)]
for thread in threads: thread.start()
work("first")
for thread in threads: thread.join()
signal.setitimer(signal.ITIMER_REAL, 0)
print(sys.version_info >= (3, 10))`)
	pool := proc.Find("pool")
	// Older interpreters can switch threads in the middle of an addition.
	if exact == "True" {
		Equal(t, "messages", pool.MessagesProcessed, 12000)
	}
	Equal(t, "handlers", pool.Execution.ActiveCount, 0)
	Equal(t, "attr", string(pool.Attrs["t2"]), "2999")
	Equal(t, "malformed", proc.Met("malformed"), false)
}

func TestReaderNeverMissesWhatIsBeingRewritten(t *testing.T) {
	py, proc := connected(t)
	py.run(`busy = Actor("busy"); busy.publish("text", "")`)
	py.send(`
step = 0
while True:
    step += 1
    busy.set_status("saving", "x" * (step % 250)); busy.publish("text", "y" * (step % 1000))`)
	for range 2000 {
		if proc.Find("busy").Attrs["text"] == nil {
			t.Fatal("the attr went missing")
		}
	}
}
