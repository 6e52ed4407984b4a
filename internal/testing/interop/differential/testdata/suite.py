"""Runs some of CPython's own tests, and writes how each ended to a file, as JSON."""

import json
import sys
import unittest

from test import support


def flatten(suite):
    for test in suite:
        if isinstance(test, unittest.TestSuite):
            yield from flatten(test)
        else:
            yield test


if __name__ == "__main__":
    support.use_resources = type(support.use_resources or {})()  # no network, and nothing huge
    report, names = sys.argv[1], sys.argv[2:]
    del sys.argv[1:]
    found = flatten(unittest.defaultTestLoader.loadTestsFromNames(names))
    tests = [test for test in found if not type(test).__name__.startswith("Abstract")]
    outcomes = {test.id(): "passed" for test in tests}
    result = unittest.TextTestRunner().run(unittest.TestSuite(tests))
    for outcome, ended in ("skipped", result.skipped), ("failed", result.failures + result.errors):
        for test, _ in ended:
            outcomes[getattr(test, "test_case", test).id()] = outcome
    with open(report, "w") as file:
        json.dump(outcomes, file)
