"""What the lines above a text table say, apart from its header."""

import logging
import re
from pathlib import Path

from hpcgaps._data.files.labels import UNITS, plain_unit, split_label
from hpcgaps._data.files.text_layout import COMMENT, TextLayout

_log = logging.getLogger(__name__)

_SETTING = re.compile(
    r"(dt|t0|fs|epoch|laser_frequency|tdi_generation)\s*[=:]\s*([-+]?\d+\.?\d*(?:e[-+]?\d{1,2})?)\s*(?:s|hz)?",
    re.IGNORECASE,
)
_UNIT = re.compile(r"[\[(]([^\[\]()]{1,12})[\])]|(?:\bin\s+|\bunits?\s*[=:]\s*|_)(\w{2,8})\b", re.IGNORECASE)
_ORDINARY_WORDS = ("day", "year", "hour", "minute", "degree")  # as in "gaps in year 2"
_LONGEST_SHOWN = 100


def read_remarks(path: Path, lines: list[str], layout: TextLayout) -> tuple[dict[str, float], str]:
    """The settings such as "dt = 5", and any line with a unit that no column has. What is not used is logged."""
    named = any(layout.labels)
    header = layout.start - 1 if layout.header is None and named else layout.header
    given = {UNITS.get(split_label(label)[1]) for label in layout.labels}
    settings, unused, with_unit = {}, "", ""
    for index, line in enumerate(lines[: layout.start]):
        text = line.strip(COMMENT + " \t,;")
        if setting := _SETTING.fullmatch(text):
            settings[setting[1].lower()] = float(setting[2])
        elif text and index != header:
            unused = text[:_LONGEST_SHOWN]
            words = [plain_unit(bare or word) for bare, word in _UNIT.findall(text) if word not in _ORDINARY_WORDS]
            if {UNITS.get(word, 1) for word in words} - {1} - given:
                with_unit = unused
    if with_unit:
        _log.warning('%s: "%s" names a unit, but does not fit the columns and is not used.', path, with_unit)
    elif unused and not named:
        _log.info('%s: "%s" does not name its %d column(s), and is not used.', path, unused, len(layout.labels))
    return settings, with_unit
