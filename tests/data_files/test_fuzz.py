"""Whatever a file holds, its reader gives a result or an input error."""

from contextlib import suppress

import numpy as np
import pytest
from data_files.made_up import noise, read, save_ldc
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SMALL

from hpcgaps._config.load import load_config, tables
from hpcgaps._data.catalogue import read_catalogue
from hpcgaps._data.psd_table import read_psd_table
from hpcgaps._errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
fuzzed = settings(derandomize=True, deadline=None, database=None, max_examples=250)

NUMBERS = ["0", "-1", "1", "2", "1e999", "-1e308", "1e-320", "nan", "inf", "1,5", "9" * 30, "12:30:00", "true", "1e15"]
MARKS = [*"\n\r\t ,;|#%\"'[]()=.-\0{}", "\ufeff", "é", "[d]", "[deg]", "# dt = 0\n", "t", "X", "flag", "e_f", "total"]
TEXTS = {
    "series": "t,X,flag\n" + "".join(f"{5 * i},{value:.6e},0\n" for i, value in enumerate(noise(40))),
    "mask": "gap_mask\n" + "1\n" * 30 + "0\n" * 10,
    "gaps": "# start [s]  stop [s]\n10 20\n50 70\n",
    "catalogue": "name,P [min],ra,dec,m1,m2,d [pc],d_err\na,17,12:34:54,+37:37:44,0.6,0.1,300,4\nb,5,8:06:22,,1,1,9,\n",
    "psd": "f [mHz],S_X\n0,0\n1,1e-42\n2,2e-42\n",
    "configuration": SMALL.read_text(),
}
edits = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 3, 12, 10_000]), st.sampled_from(["", *NUMBERS, *MARKS])),
    min_size=1,
    max_size=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    save_ldc(folder / "a.h5", noise(40))
    return folder


READERS = {
    "series": read,
    "mask": lambda path: read(path.with_name("a.h5"), mask=path),
    "gaps": lambda path: read(path.with_name("a.h5"), gaps=path),
    "catalogue": read_catalogue,
    "psd": lambda path: read_psd_table(path, ["X"]),
    "configuration": load_config,
}


def assert_read_or_refused(reader, *arguments):
    try:
        result = reader(*arguments)
    except InputError as error:
        assert 0 < len(str(error)) < 1500
    else:
        assert result


@pytest.mark.parametrize("kind", READERS)
def test_the_texts_are_sound_to_begin_with(folder, kind):
    (folder / kind).write_text(TEXTS[kind])
    assert READERS[kind](folder / kind)


@pytest.mark.parametrize("kind", READERS)
@fuzzed
@given(edits=edits)
def test_edited_texts(folder, kind, edits):
    text = TEXTS[kind]
    for place, removed, added in edits:
        at = int(place**2 * len(text))  # mostly near the header
        text = text[:at] + added + text[at + removed :]
    (folder / kind).write_text(text)
    assert_read_or_refused(READERS[kind], folder / kind)


@pytest.mark.long
@pytest.mark.parametrize("suffix", ["npy", "npz"])
@fuzzed
@given(place=st.integers(0, 250), byte=st.integers(0, 255), from_end=st.booleans())
def test_damaged_numpy_masks(folder, suffix, place, byte, from_end):
    path = folder / f"mask.{suffix}"
    (np.save if suffix == "npy" else np.savez_compressed)(path, np.arange(40) < 30)
    content = bytearray(path.read_bytes())
    with suppress(IndexError):
        content[-place if from_end else place] = byte
    path.write_bytes(content)
    assert_read_or_refused(READERS["mask"], path)


KEYS = [f"{name}.{key}".lstrip(".") for name, table in tables().items() for key in table.model_fields]
values = st.recursive(
    st.sampled_from([*NUMBERS, '""', '"a\\u0000"', '"~nobody/x"', "1979-05-27", "9" * 5000, "x" * 300, '"x.py:f"']),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | inner.map(lambda item: f"{{mean = {item}, std = {item}}}")
    ),
    max_leaves=4,
)


@settings(fuzzed, max_examples=1000)
@given(key=st.sampled_from(KEYS), value=values)
def test_any_value_of_any_key(key, value):
    assert_read_or_refused(load_config, SMALL, [f"{key}={value}"])
