"""docs/configuration.md against the schema. Run this file as a script to renew its tables."""

import json
import re
from pathlib import Path

from hpcgaps._config.load import tables

PAGE = Path(__file__).parents[2] / "docs/configuration.md"
LISTS = ("band", "simulation.source", "simulation.merger")


def render():
    sections = []
    for name, table in tables().items():
        title = "Top level" if not name else f"`[[{name}]]`" if name in LISTS else f"`[{name}]`"
        rows = ["| Key | Default | Meaning |", "|---|---|---|"]
        for key, field in table.model_fields.items():
            if f"{name}.{key}".lstrip(".") not in tables():
                assert field.description, f"{name}.{key} has no description"
                default = "required" if field.is_required() else f"`{json.dumps(field.default)}`"
                rows.append(f"| `{key}` | {'' if field.default in (None, (), {}) else default} | {field.description} |")
        sections.append(f"## {title}\n\n" + "\n".join(rows) + "\n")
    return "\n".join(sections)


def renewed():
    return re.split("^## Top level", PAGE.read_text(), flags=re.MULTILINE)[0] + render()


def test_the_reference_has_every_key_with_its_default_and_meaning():
    assert PAGE.read_text() == renewed()


if __name__ == "__main__":
    PAGE.write_text(renewed())
