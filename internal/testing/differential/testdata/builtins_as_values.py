"""What the hook stands in for behaves as a built-in does."""

import copy
import inspect
import os
import pickle
import sys
import threading
import traceback
import weakref

functions = [sys.exit, sys.excepthook, sys.__excepthook__, os.putenv, os.register_at_fork]
if sys.version_info >= (3, 8):
    functions.append(threading.excepthook)
for function in functions:
    print(function, function.__name__, function.__qualname__, function.__module__, function.__doc__)
    print(inspect.isbuiltin(function), callable(function), weakref.ref(function)() is function, {function: 1})
    print([pickle.loads(pickle.dumps(function, protocol)) is function for protocol in range(5)])
    print(copy.deepcopy(function) is function, function.__text_signature__, function.__self__.__name__)
print(sys.excepthook is sys.__excepthook__, sys.modules.get("sitecustomize"), sys.path)


class App:
    old, leave, put = sys.excepthook, sys.exit, os.putenv


app = App()
app.put("RANK", "1")
for call in (
    lambda: app.leave(3),
    lambda: app.leave(1, 2),
    lambda: app.leave(status=1),
    lambda: app.old(),
    lambda: os.environ.update(RANK=1),
):
    try:
        call()
    except BaseException:
        traceback.print_exc()
        app.old(*sys.exc_info())
print("done")
