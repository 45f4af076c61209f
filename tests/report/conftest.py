"""A few short real runs, which all tests of the report and the results share."""

import base64
from html.parser import HTMLParser
from pathlib import Path

import pytest
from launch import TESTS, run_hpcgaps

from hpcgaps._report.page import write_report

HERE = Path(__file__).parent


class Page(HTMLParser):
    """What a reader finds in a report: its tags, pictures by name, and text and table rows by section."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.images, self.text, self.rows = [], {}, {}, {}
        self._section, self._in_cell = None, False
        self.source = path.read_text("utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs)
        self.tags.append((tag, attributes))
        if tag == "section":
            self._section = attributes["id"]
        elif tag == "img":
            self.images[attributes["alt"]] = base64.b64decode(attributes["src"].removeprefix("data:image/png;base64,"))
        elif tag == "tr":
            self.rows.setdefault(self._section, []).append([])
        elif tag in ("td", "th"):
            self.rows[self._section][-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        data = data.replace("\xa0", " ").replace("−", "-")
        self.text[self._section] = self.text.get(self._section, "") + data
        if self._in_cell:
            self.rows[self._section][-1][-1] += data

    @property
    def failures(self):
        return sum(attributes.get("class") == "failure" for _, attributes in self.tags)

    def row(self, section, start):
        """The first row whose first cell starts so, by the names of the section's first columns."""
        header, *rows = self.rows[section]
        return dict(zip(header, next(row for row in rows if row[0].startswith(start)), strict=True))


def _run(factory, name, configuration, *settings):
    folder = factory.mktemp("runs") / name
    done = run_hpcgaps(configuration, "--output", folder, *(word for each in settings for word in ("--set", each)))
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """Converged, by a low target, and with the report that the run itself wrote."""
    settings = "sampler.effective_samples=50", "sampler.rhat=1.05", "output.report=true"
    return _run(tmp_path_factory, "small", TESTS / "data/small.toml", *settings)


@pytest.fixture(scope="session")
def windowed(tmp_path_factory):
    return _run(
        tmp_path_factory, "windowed", TESTS / "data/small.toml", "sampler.method=window", "sampler.iterations=28"
    )


@pytest.fixture(scope="session")
def crowded(tmp_path_factory):
    return _run(tmp_path_factory, "crowded", HERE / "crowded.toml")


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    return _run(tmp_path_factory, "plain", HERE / "plain.toml")


@pytest.fixture(scope="session")
def read_page():
    return Page


@pytest.fixture
def report(tmp_path):
    """Write the report of some runs as tmp_path/report.html, and read it."""

    def write(runs, *mapper):
        write_report(runs, tmp_path / "report.html", *mapper)
        return Page(tmp_path / "report.html")

    return write


@pytest.fixture
def words(report, small):
    """The same with one picture for every figure, which saves the time to draw them."""
    picture = (small / "report_figures/gaps.png").read_bytes()
    return lambda runs: report(runs, lambda _, plots: [picture for _ in plots])
