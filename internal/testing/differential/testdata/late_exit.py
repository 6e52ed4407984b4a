"""sys.exit and os.environ still work while the interpreter is torn down."""

import atexit
import os
import sys


class Last:
    def __del__(self, leave=sys.exit, environ=os.environ, write=os.write, expected=SystemExit):
        try:
            environ["RANK"] = "2"
            leave(1)
        except expected:
            write(1, b"done\n")


atexit.register(os.write, 1, b"leaving\n")
last = Last()
sys.exit("goodbye")
