"""Turns whatever the workload gives into bounded bytes.

The work is bounded too, and a value's own methods are never called: the repr of a GPU tensor
waits for the device, which may be the very thing that hangs.
"""

from __future__ import annotations

import sys
from collections import deque
from json.encoder import encode_basestring
from math import isfinite
from typing import Any

MAX_NAME = 63
MAX_TYPE = 96
MAX_STATUS = 32
MAX_REASON = 256
MAX_HANDLER = 80
MAX_KEY = 64
MAX_VALUE = 1024
MAX_MESSAGE = 3968

_MAX_DEPTH = 8
_MAX_FRAMES = 30
_MAX_SUMMARY = 1024
_ELLIPSIS = "…".encode()


class _TooLarge(Exception):
    pass


def _plain(value: Any) -> Any:
    """Return a value as one of the built-in scalars, or else the name of its type."""
    kind = type(value)
    if value is None or kind is bool:
        return value
    if issubclass(kind, str):
        return str.__getitem__(value, slice(MAX_MESSAGE + 1))
    if issubclass(kind, int):
        return int.__int__(value) if int.bit_length(value) <= 64 else "<int>"
    if issubclass(kind, float):
        return float.__float__(value)
    numpy = sys.modules.get("numpy")
    if numpy is not None and kind.__module__ == "numpy":
        if issubclass(kind, numpy.floating):
            return float(value)
        if issubclass(kind, (numpy.integer, numpy.bool_)):
            return _plain(value.item())
    return f"<{kind.__name__}>"


def _cut(data: bytes, limit: int) -> bytes:
    return data[: limit - len(_ELLIPSIS)].decode("utf-8", "ignore").encode() + _ELLIPSIS


def text(value: object, limit: int) -> bytes:
    """Return at most limit bytes of UTF-8 without NUL, which separates the texts of a record."""
    string = value if type(value) is str else str(_plain(value))
    if len(string) <= limit and string.isascii() and "\0" not in string:
        return string.encode()
    data = string[: limit + 1].replace("\0", "?").encode("utf-8", "replace")
    return data if len(data) <= limit else _cut(data, limit)


def encode(value: Any) -> tuple[bytes, bool]:
    """Return an attr's value, led by s for text or j for JSON, and whether it is whole."""
    kind = type(value)
    if kind is not str:
        if kind is int and value.bit_length() <= 64 or kind is float and isfinite(value):
            return b"j%r" % value, True
        if issubclass(kind, str):
            value = _plain(value)
        else:
            try:
                data = _json(value, MAX_VALUE, _MAX_DEPTH).encode("utf-8", "replace")
                if len(data) <= MAX_VALUE:
                    return b"j" + data, True
            except _TooLarge:
                pass
            return b"s" + text(f"<{kind.__name__}: too large>", MAX_VALUE), False
    data = value[: MAX_VALUE + 1].encode("utf-8", "replace")
    if len(data) <= MAX_VALUE:
        return b"s" + data, True
    return b"s" + _cut(data, MAX_VALUE), False


def _json(value: Any, room: int, depth: int) -> str:
    kind = type(value)
    if kind is int and value.bit_length() <= 64 or kind is float and isfinite(value):
        return repr(value)
    if issubclass(kind, (dict, list, tuple)):
        return _json_container(value, room, depth)
    value = _plain(value)
    if value is None:
        return "null"
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, str):
        return encode_basestring(value)
    if isfinite(value):
        return repr(value)
    # JSON has no such numbers, and a loss that became NaN is worth seeing.
    return '"NaN"' if value != value else '"Infinity"' if value > 0 else '"-Infinity"'


def _json_container(value: Any, room: int, depth: int) -> str:
    kind = type(value)
    base: Any = dict if issubclass(kind, dict) else list if issubclass(kind, list) else tuple
    if depth == 0 or 2 * base.__len__(value) > room:
        raise _TooLarge
    parts = []
    # Work on a copy, since another thread may change the container.
    for item in list(dict.items(value) if base is dict else base.__iter__(value)):
        if base is dict:
            part = encode_basestring(str(_plain(item[0]))) + ":" + _json(item[1], room, depth - 1)
        else:
            part = _json(item, room, depth - 1)
        room -= len(part) + 1
        if room < 0:
            raise _TooLarge
        parts.append(part)
    return ("{%s}" if base is dict else "[%s]") % ",".join(parts)


def field(error: object, name: str) -> Any:
    """Read an exception's field, or None, whatever its class does to attribute access."""
    try:
        return object.__getattribute__(error, name)
    except Exception:
        return None


def describe(error: object) -> tuple[bytes, bytes]:
    """Return a failure's reason and its full message: for an exception, a traceback."""
    if not issubclass(type(error), BaseException):
        message = text(error, MAX_MESSAGE)
        return message if len(message) <= MAX_REASON else _cut(message, MAX_REASON), message
    summary = type(error).__name__
    try:
        detail = str(error)[:_MAX_SUMMARY]
    except Exception:
        detail = "<str() failed>"
    if detail:
        summary += ": " + detail

    # The traceback module would read source files, perhaps from a file system that hangs.
    innermost: deque[Any] = deque(maxlen=_MAX_FRAMES)
    entry = field(error, "__traceback__")
    while entry is not None:
        innermost.append(entry)
        entry = entry.tb_next
    heading = b"Traceback (most recent call last):\n" if innermost else b""
    message = text(summary, _MAX_SUMMARY)
    for entry in reversed(innermost):
        code = entry.tb_frame.f_code
        line = text(f'  File "{code.co_filename}", line {entry.tb_lineno}, in {code.co_name}\n', MAX_MESSAGE)
        if len(heading) + len(line) + len(message) > MAX_MESSAGE:
            break
        message = line + message
    return text(summary, MAX_REASON), heading + message
