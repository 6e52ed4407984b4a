"""What the jobs share."""

import os
import time

FAULT = os.environ.get("FAULT", "")


def tell(event="fault"):
    """Leaves this process's pid where the test looks for it."""
    path = os.path.join(os.environ["EVENTS"], event)
    with open(f"{path}.{os.getpid()}", "w") as file:
        file.write(str(os.getpid()))
    os.replace(file.name, path)


def strikes(name):
    if FAULT == name:
        tell()
    return FAULT == name


def first_try():
    return not os.path.exists(os.path.join(os.environ["EVENTS"], "fault"))


def tokenize(text):
    return [word.lower() for word in text.split()]


def count(words):
    counts = {}
    for word in words:
        counts[word] = counts.get(word, 0) + 1
    return counts


def compute(seconds=600):
    """Works its way through plain Python, and moves no data."""
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        words = tokenize("The quick brown fox " * 2000)
        sorted(count(words).items())
