"""Decoding text files, whichever editor or spreadsheet saved them."""

import codecs
import re
from pathlib import Path

from hpcgaps._errors import InputError, unreadable

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Which bytes of each four are mostly zero, in text that is mostly ASCII.
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
_HEAD = 4096


def read_text(path: Path) -> str:
    """The file's text, with "\\n" line ends and no byte-order mark.

    Text that is not Unicode is taken as Windows-1252, which leaves digits and ASCII names intact
    whatever its real code page.
    """
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise unreadable(path, error) from None
    encoding = _marked_encoding(raw[:_HEAD])
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path}: byte {error.start} is not valid {error.encoding}, so the file is damaged, "
                "cut short or not text. Save it again as UTF-8."
            ) from None
        text = raw.decode("cp1252", errors="replace")
    if _CONTROL.search(text, 0, _HEAD):
        raise InputError(f"{path}: this is a binary file, not text. Save it as plain text (UTF-8).")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def is_guessed(path: Path) -> bool:
    """Whether `read_text` has to guess the code page, so that letters beyond ASCII may be wrong."""
    raw = Path(path).read_bytes()
    return not _marked_encoding(raw[:_HEAD]) and raw.decode(errors="replace").encode() != raw


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    lanes = (head[offset::4] for offset in range(4))
    first, second, third, fourth = (2 * lane.count(0) > len(lane) for lane in lanes)
    return _ZERO_PATTERNS.get((first, second, third, fourth))
