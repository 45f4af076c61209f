import numpy as np
import pytest
from data_files.made_up import missing, read, refusal, save_text, seeded, tone
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from hpcgaps._errors import InputError
from hpcgaps._text import read_text

ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]
LINE_ENDS = ["\n", "\r\n", "\r"]


@pytest.mark.parametrize("end", LINE_ENDS)
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_text_is_decoded(tmp_path, encoding, end):
    text = 'name = "Müller, 3 µHz"\nseed = 1\n'
    assert read_text(save_text(tmp_path / "a.toml", text.replace("\n", end), encoding)) == text


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("text", ["30 60\n", "ra [°]\n12\n", "f [µHz]\n5±1\n", "0,1\n" * 100_000 + "°\n"], ids=len)
def test_short_texts_and_late_letters_are_decoded(tmp_path, encoding, text):
    assert read_text(save_text(tmp_path / "a.txt", text, encoding)) == text


def test_text_cut_within_a_character(tmp_path):
    (tmp_path / "a").write_bytes("seed = 1".encode("utf-16")[:-1])
    with pytest.raises(InputError, match="cut short"):
        read_text(tmp_path / "a")


@seeded
@given(
    size=st.sampled_from([12, 1100]),
    encoding=st.sampled_from(ENCODINGS),
    end=st.sampled_from(LINE_ENDS),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]),
    header=st.sampled_from([["t", "X"], ["T", "x"], ["Time (s)", "TDI_X"], []]),
    title=st.sampled_from(["", "Données simulées du satellite LISA\n\n", "# run 7\n", "Exported 2031-05-04 at noon\n"]),
    empty=st.sampled_from(["nan", "NaN", "NA", "#N/A", ""]),
    quote=st.sampled_from(["", '"']),
)
def test_any_way_of_saving_gives_the_same_series(
    tmp_path_factory, size, encoding, end, marks, header, title, empty, quote
):
    delimiter, decimal = marks
    values = tone(1, size)
    rows = [[repr(2.5 * index), repr(value)] for index, value in enumerate(values.tolist())]
    rows[4][1] = empty or ("nan" if delimiter == " " else "")
    values[4] = np.nan
    lines = [delimiter.join(quote + cell.replace(".", decimal) + quote for cell in row) for row in [header, *rows]]
    path = tmp_path_factory.mktemp("text") / "a.txt"
    series = read(save_text(path, (title + "\n".join(lines)).replace("\n", end), encoding))
    assert (series.t0, series.dt) == (0, 2.5)
    assert_array_equal(series.channels["X"], values)


@pytest.mark.parametrize(
    "text",
    [
        ",t,X\n0,5,1e-21\n1,10,\n2,15,3e-21\n",
        "t,X\ns,-\n5,1e-21\n10,nan\n15,3e-21\n",
        "Run,7\n\nt;X;;\n5;1,0E-21;;\n;;;\n15;3D-21;;\nt;X;;\n20;1e-21;;\n",
        "t;X\n-;-\n5,0;1.0e-21\n10,0;\n15,0;3.0e-21\nTotal;4e-21\n",
        't,X,note\n5,1e-21,"two\nlines"\n10,,5" off\n15,3e-21,2" off\n',
        '# a 5" disk\n"t\n[s]",X\n"5" ,1e-21\n# "unclosed\n10,\n15,3e-21\n',
        "t   X\n5\t\t1e-21\n 10  nan\n15 3e-21\n",
    ],
)
def test_untidy_tables(tmp_path, text):
    series = read(save_text(tmp_path / "a.txt", text))
    assert (series.t0, series.dt, missing(series)) == (5, 5, [1])
    assert_array_equal(series.channels["X"][:3], [1e-21, np.nan, 3e-21])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,X\n0,1e-2l\n5,1e-21\n10,1e-21\n", 'line 2: "1e-2l" in column X is not a number'),
        ("0,1e-2l\n5,1e-21\n10,1e-21\n", 'line 1: "1e-2l"'),
        ("t,X\n0,1e-21\n5,1e-21\n10", "line 4: 1 cells where the table has 2 columns"),
        ("t,X\n0,1.1e-21\n5,1.2e-21\n10,1.3e-2", "line 4: the last value, 0.013, is so much larger"),
        ("t;X\n0;1,5e-21\n1.000;2,5e-21\n", 'line 3: the mark in "1.000"'),
        ("t,X\n#DIV/0!,1e-21\n5,1e-21\n10,1e-21\n", 'line 2: "#DIV/0!"'),
        ('t,X,note\n0,1e-21,a\n5,1e-21,b\n10,1e-21,"c\n15,1e-21,d\n', "line 4: a quotation mark is never closed"),
        ('t,X,note\n0,1e-21,"a\nb"\n5,x,c\n10,1e-21,d\n', 'line 4: "x" in column X'),
        ("X\n1e-21\n\n2e-21\n", "may stand for a missing sample"),
        ("t [moons],X\n1,1e-21\n2,2e-21\n", 'the unit "moons"'),
    ],
)
def test_ambiguous_or_broken_tables(tmp_path, text, words):
    assert words in refusal(save_text(tmp_path / "a.txt", text), dt=5)
