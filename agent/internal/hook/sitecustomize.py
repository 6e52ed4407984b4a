"""Starts meshadmin's hook, then gives way to the user's own sitecustomize.

Every interpreter below `meshadmin run` imports this file, so even Python 2 must be able to parse it.
"""

import os
import sys


def _install(folder):
    # type: (str) -> None
    """Runs the hook as code with no file, which tracers pass over. Compiling is slow, so it is cached."""
    import marshal

    cache = folder + "/bytecode-" + "-".join((sys.implementation.name, hex(sys.hexversion)))
    try:
        with open(cache, "rb") as file:
            code, fresh = marshal.loads(file.read()), False
    except (OSError, EOFError):
        with open(folder + "/_meshadmin_hook.py", "rb") as file:
            code, fresh = compile(file.read(), "<meshadmin>", "exec", optimize=2), True
    hook = {"__name__": "_meshadmin_hook"}  # type: dict  # type: ignore[type-arg]
    exec(code, hook)
    hook["install"](folder)
    if fresh:
        hook["keep_bytecode"](cache, marshal.dumps(code), globals()["__loader__"])


def _start():
    # type: () -> None
    folder = os.path.dirname(__file__)
    try:
        if sys.version_info >= (3, 7):
            _install(folder)
    except Exception:
        pass  # The job matters more than our view of it.

    sys.path[:] = [entry for entry in sys.path if entry != folder]
    sys.path_importer_cache.pop(folder, None)

    # A coverage.py that a .pth file has started would look for this file in its report, when it is gone.
    # Any later call of a function of this file would put it back.
    collector = getattr(sys.modules.get("coverage.collector"), "Collector", None)
    measured = [getattr(each, "data", {}) for each in getattr(collector, "_collectors", ())]
    held = [files.pop(os.path.realpath(__file__), None) for files in measured]
    held.append(sys.modules.pop("sitecustomize"))  # Python 2 would empty a module that nobody holds
    __import__("sitecustomize")  # if there is none, site passes over the ImportError as it would without us


_start()
