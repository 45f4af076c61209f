"""Read text files in the encodings and with the line ends that editors and spreadsheets write."""

from pathlib import Path

from hpcgaps._errors import InputError, unreadable

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
_CODE_PAGE = "cp1252"  # stands for every other code page, since it leaves digits and ASCII names intact
_NOT_TEXT = "this is a binary file, or text that is damaged or cut short. Save it as plain text (UTF-8)."


def read_text(path: Path) -> str:
    """Return the text of a file, with "\\n" line ends, and without a byte-order mark or DOS's final Ctrl-Z."""
    try:
        raw = Path(path).read_bytes()
        encoding = _encoding(raw)
        text = raw.decode(encoding, "replace" if encoding == _CODE_PAGE else "strict")
    except OSError as error:
        raise unreadable(path, error) from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: {_NOT_TEXT}") from None
    if "\0" in text:
        raise InputError(f"{path}: {_NOT_TEXT}")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def is_in_code_page(path: Path) -> bool:
    """Return whether a file is not Unicode, so that `read_text` may get its letters beyond ASCII wrong."""
    return _encoding(Path(path).read_bytes()) == _CODE_PAGE


def _encoding(raw: bytes) -> str:
    import chardet

    found = chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=(*_UNICODE, _CODE_PAGE), compat_names=False)
    return found["encoding"] or "utf-8"
