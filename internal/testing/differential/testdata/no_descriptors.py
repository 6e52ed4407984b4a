"""A program that has used up its descriptors ends as it would."""

import os
import resource
import sys

resource.setrlimit(resource.RLIMIT_NOFILE, (16, 16))
opened = []
try:
    while True:
        opened.append(os.dup(0))
except OSError as error:
    os.environ["RANK"] = "1"
    print(opened, "done", sep="\n")
    sys.exit(str(error))
