"""Objects and audit hooks that raise at our touch raise nothing into the program."""

import os
import sys
import threading


class Mute(Exception):
    def __str__(self):
        raise Mute


def refuse_files(event, args):
    if event == "open" and str(args[0]).startswith("/proc/"):
        raise PermissionError(args[0])


def fail():
    raise Mute


try:
    try:
        fail()
    except Mute:
        sys.exit(Mute())
except SystemExit as leaving:
    print(type(leaving.code))
if sys.version_info >= (3, 8):
    thread = threading.Thread(target=fail, name="mute")
    thread.start()
    thread.join()
    sys.addaudithook(refuse_files)
os.environ["RANK"] = "1"
print("done")
sys.exit(4)
