"""Starts meshadmin's hook, then gives way to the user's own sitecustomize.

Every interpreter below `meshadmin run` imports this file, so even Python 2 must be able to parse it.
"""

import os
import sys


def _install(folder):
    # type: (str) -> None
    """Keeps the hook's bytecode beside it, whatever the user chose for theirs: compiling it is slow."""
    __import__("__future__")  # the one source file that it needs
    ours = {"dont_write_bytecode": False, "pycache_prefix": None}
    theirs = {name: getattr(sys, name) for name in ours if hasattr(sys, name)}
    vars(sys).update({name: ours[name] for name in theirs})
    try:
        import _meshadmin_hook

        if theirs["dont_write_bytecode"]:
            globals()["__loader__"].get_code(__name__)  # saves this file's too
    finally:
        vars(sys).update(theirs)
    _meshadmin_hook.install(folder)


def _start():
    # type: () -> None
    folder = os.path.dirname(os.path.abspath(__file__))
    try:
        if sys.version_info >= (3, 7):
            _install(folder)
    except Exception:
        pass  # The job matters more than our view of it.

    sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != folder]
    ours = sys.modules.pop("sitecustomize")
    try:
        __import__("sitecustomize")
    except ImportError as error:
        if getattr(error, "name", "sitecustomize") != "sitecustomize":
            raise
        sys.modules["sitecustomize"] = ours


_start()
