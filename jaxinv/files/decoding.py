"""From a user's file to its bytes, and from bytes to text."""

import codecs
import re
import stat
import warnings
from pathlib import Path

from jaxinv.errors import InputError

# The marks of UTF-32 come first, since one of them begins with a mark of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(path: Path, kind: str, limit: int) -> bytes:
    """The content of a file or a pipe, which may hold at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            status = path.stat()
            is_too_large = stat.S_ISREG(status.st_mode) and status.st_size > limit
            content = b"" if is_too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read the {kind}: {error.strerror}") from None
    if is_too_large or len(content) > limit:
        raise InputError(f"a {kind} may hold at most {limit // 2**20} MiB")
    return content


def decode(content: bytes, place: object, remedy: str, encoding: str | None = None) -> str:
    """The text, with every line ending in a line feed. A byte-order mark overrules `encoding`.

    A file does not say which code page it is in. Digits and names read the same in all of them,
    so the commonest is taken, with a warning that ends in `remedy`.
    """
    known = _evident_encoding(content, encoding)
    try:
        text = content.decode(known or "utf-8")
    except (LookupError, ValueError) as error:
        if not isinstance(error, UnicodeDecodeError):
            raise InputError(f"unknown encoding {known!r}; try one such as cp1250") from None
        before = content[: error.start].decode(known or "utf-8", "replace")
        line = len(re.findall(r"\r\n?|\n", before)) + 1
        if known or (western := _as_western(content)) is None:
            raise InputError(f"line {line} is not readable text; {remedy}") from None
        text = western
        word = re.findall(r"\w*[^\0-\x7f]\w*", text[max(error.start - 20, 0) : error.start + 20])[0]
        warnings.warn(
            f"{place} is not UTF-8, and was read as Windows-1252, which gives {word!r} in line "
            f"{line}. If that is wrong, {remedy}.",
            stacklevel=2,
        )
    # Joined files have a mark inside, and old programs end a file with Ctrl-Z or padding.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"line {line} holds a zero byte, which no text does; remove it, or {remedy}"
        )
    return re.sub(r"\r\r\n|\r\n?", "\n", text) if "\r" in text else text


def _evident_encoding(content: bytes, stated: str | None) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    if stated:
        return stated
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:  # in UTF-16, half of each Latin letter and digit is zero
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_western(content: bytes) -> str | None:
    as_utf8 = content.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    if len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) - broken >= broken:
        return None  # UTF-8 with a stray byte, whose other letters a code page would garble
    try:
        return content.decode("cp1252")
    except UnicodeDecodeError:
        return None
