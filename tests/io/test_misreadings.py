"""Files that are easily taken for something else: each gives its right values, or a refusal that names the cause."""

import bz2
import lzma
import sys
import zipfile
from decimal import Decimal

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from scipy.io import savemat

from distspca import InputError
from distspca.io.options import ReadOptions
from distspca.io.regression import read_matrix, read_pair

VALUES = [[1.5, 1.0, 3.0], [4.25, 0.0, 6.0], [0.125, 1.0, -9.75]]
BODY = "1.5,1,3\n4.25,0,6\n0.125,1,-9.75\n"
A, b = np.array(VALUES)[:, :2], np.array(VALUES)[:, 2]
FRAME = pd.DataFrame({"u": A[:, 0], "v": A[:, 1] > 0, "y": b})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def pair(path, **options):
    matrix, target = read_pair(path, ReadOptions(**options))
    return np.column_stack([matrix.variable.read(), target]).tolist(), matrix.column_names


@pytest.mark.parametrize(
    "name",
    ["a" * 126 + "MI", "a" * 126 + "IM", "PAR1", "RDX", "RDX2", "BZh", "BZh91AY&SY", "FEA1", "ARROW1", "“NUMPY”"],
    ids=lambda name: name[-10:],
)
def test_a_header_that_spells_a_signature(path, name):
    path.write_text(f"{name},v,y\n{BODY}", encoding="cp1252")
    assert pair(path) == (VALUES, [name, "v"])


@pytest.mark.parametrize("comment", ["# Created by Octave 9", "% MatrixMarket", "%MatrixMarket export"])
def test_a_comment_that_spells_a_signature(path, comment):
    path.write_text(f"{comment}\nu,v,y\n{BODY}")
    assert pair(path) == (VALUES, ["u", "v"])


def test_the_real_signatures_still_count(path):
    for content in (bz2.compress(BODY.encode()), lzma.compress(BODY.encode())):
        path.write_bytes(content)
        assert pair(path)[0] == VALUES
    savemat(path, {"A": A, "b": b}, format="4", appendmat=False)
    assert pair(path)[0] == VALUES
    for content, words in ((b"RDX3\nX\n\0\0\0\3", "R work"), (b"# Created by Octave 9\n# name: A\n", "Octave's")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=words):
            pair(path)


@pytest.mark.parametrize(
    ("text", "values", "names"),
    [
        ("u,v,y\n1.5,True,3\n4.25,FALSE,6\n0.125, true ,-9.75", VALUES, ["u", "v"]),
        ("u;v;y\n1,5;TRUE;3\n4,25;FALSE;6\n0,125;TRUE;-9,75", VALUES, ["u", "v"]),
        ("u,y\nTrue,2\nFalse,3", [[1, 2], [0, 3]], ["u"]),  # distinct words, but no row names
        ("True,False,2\nFalse,True,3", [[1, 0, 2], [0, 1, 3]], None),
        ("u\tv\ty\ntrue\tfalse\ttrue\nfalse\ttrue\ttrue", [[1, 0, 1], [0, 1, 1]], ["u", "v"]),
        ("true,false,y\n1,2,3\nTrue,4,5", [[1, 2, 3], [1, 4, 5]], ["true", "false"]),
        ("False,True,y\nTrue,False,3\nFalse,True,5", [[1, 0, 3], [0, 1, 5]], ["False", "True"]),
        ("id,u,y\nann,True,False\nbob,False,True", [[1, 0], [0, 1]], ["u"]),
    ],
)
def test_booleans_are_one_and_zero(path, text, values, names):
    path.write_text(text)
    assert pair(path) == (values, names)


def save_book(path, rows, stored=b"<v></v>", kind=b"", awaits_calculation=True):
    """`stored` becomes the value of every formula."""
    book = openpyxl.Workbook()
    book.calculation.fullCalcOnLoad = awaits_calculation or None
    for row in rows:
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            for empty in (b"<v />", b"<v/>"):
                part = part.replace(empty, b"<v></v>")
            archive.writestr(name, part.replace(b"<v></v>", stored).replace(b"><f>", kind + b"><f>"))


def test_excel_booleans(path):
    save_book(path, [list(FRAME), *FRAME.values.tolist()])
    assert pair(path) == (VALUES, ["u", "v"])


@pytest.mark.parametrize("stored", [b"<v></v>", b"<v>0</v>"], ids=["openpyxl", "XlsxWriter"])
@pytest.mark.parametrize(("column", "cell"), [(0, "A1"), (1, "B1"), (3, "D1")])
def test_formulas_that_were_never_computed_are_named(path, stored, column, cell):
    save_book(path, [[*row[:column], "=1+1", *row[column:]] for row in VALUES], stored)
    with pytest.raises(InputError, match=f"formulas with no stored value in {cell}"):
        pair(path)
    assert pair(path, drop=[str(column + 1)])[0] == VALUES


def test_computed_formulas_are_their_values(path):
    rows = [[*row, "=1-1"] for row in VALUES]
    save_book(path, rows, b"<v>0</v>", awaits_calculation=False)
    assert pair(path)[0] == [[*row, 0] for row in VALUES]
    save_book(path, rows, kind=b' t="str"', awaits_calculation=False)  # they gave empty text
    assert pair(path)[0] == VALUES


def market(path, text, options=None):
    path.write_text(f"%%MatrixMarket matrix {text}")
    return read_matrix(path, options or ReadOptions()).variable.read_dense().tolist()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("coordinate real general\n+2 2 2\n+1 +1 +1.5E+00\n2 2 +.5\n", [[1.5, 0], [0, 0.5]]),
        ("array integer general\n1 2\n+3\n1e3\n", [[3, 1000]]),
        ("array complex general\n1 1\n+1 +2\n", [[1 + 2j]]),
        ("array real skew-symmetric\n2 2\n+4\n", [[0, -4], [4, 0]]),
    ],
)
def test_matrix_market_with_a_plus(path, text, values):
    assert market(path, text) == values


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("array real symmetric\n3 3\n1\n2\n3\n4\n", "6 entries.*4 follow.*truncated"),
        ("array real skew-symmetric\n3 3\n1\n2\n", "truncated"),
        ("array complex hermitian\n2 2\n1 0\n2 1\n", "truncated"),
        ("array real general\n2 1\n1\n2.5e", "'2.5e' is not"),
        ("array real general\n3 1\n1.000000e+00\n2.000000e+00\n3.000000", "truncated"),
        ("array real symmetric\n2 2\n1\n2\n3\n4\n", "3 entries.*4 follow"),
        ("array real general\n2 1\n1 7\n2 8\n", "'1 7' is not"),
        ("array real general\n2 1\n1.5.2\n2\n", "'1.5.2' is not"),
        ("array integer general\n2 1\n1\n2.5\n", "2.5 is not an integer"),
        ("coordinate integer general\n2 2 1\n1 1 1e-1\n", "0.1 is not an integer"),
        ("coordinate real general\n2 2 1\n1 1.5 2\n", "is not a Matrix Market entry"),
        ("coordinate real general\n2 2 1\n1 1 2 3\n", "is not a Matrix Market entry"),
        ("coordinate pattern general\n2 2 1\n1 1 5\n", "is not a Matrix Market entry"),
        ("coordinate real general\n2 2 1\n% note\n3 1 5\n", "entry 1.*out of bounds"),
        ("coordinate real symmetric\n2 2 2\n1 2 5\n2 1 5\n", "given twice"),
        ("coordinate real skew-symmetric\n2 2 1\n1 1 5\n", "zero diagonal"),
    ],
)
def test_matrix_market_that_contradicts_itself(path, text, words):
    with pytest.raises(InputError, match=words):
        market(path, text)


@pytest.mark.parametrize(
    "text", ["array real symmetric\n2 2\n1\n-2.5\n3.25e-11\n", "coordinate complex general\n2 2 1\n1 2 3 45\n"]
)
def test_matrix_market_cut_anywhere_is_refused_or_noted(path, text):
    for end in range(len(text)):
        options = ReadOptions()
        try:
            market(path, text[:end], options)
        except InputError:
            continue
        assert end > text.rindex("\n", 0, -1) + 1 and "cut short" in options.notes[0]


@pytest.mark.parametrize("size", [512, 4096, 1 << 20])
def test_hdf5_after_a_user_block(path, size):
    with h5py.File(path, "w", userblock_size=size) as file:
        file["A"], file["b"] = A, b
    with open(path, "r+b") as file:
        file.write(b"\x93NUMPY\1\0 or anything else")
    assert pair(path)[0] == VALUES


def test_hdf5_links_are_followed(path):
    with h5py.File(path.with_name("other.h5"), "w") as file:
        file["response"] = b
    with h5py.File(path, "w") as file:
        file["runs/first"], file["runs/second"], file["spare"] = 2 * A, A, -b
        file["A"], file["b"] = h5py.SoftLink("/runs/second"), h5py.ExternalLink("other.h5", "/response")
        file["latest"], file["runs/up"], file["runs/self"] = h5py.SoftLink("/runs"), file["/"], file["runs"]
        file["gone"], file["loop"] = h5py.SoftLink("/nowhere"), h5py.SoftLink("/loop")
        file["outside"] = h5py.ExternalLink(path.name, "/")
    assert pair(path)[0] == pair(path, matrix_name="latest/second")[0] == VALUES


def test_two_names_for_one_dataset_are_no_ambiguity(path):
    with h5py.File(path, "w") as file:
        file["design"], file["response"] = A, b
        file["alias"], file["same"] = h5py.SoftLink("/design"), file["response"]
    assert pair(path)[0] == VALUES


@pytest.mark.parametrize(
    ("link", "words"),
    [
        (h5py.SoftLink("/lost"), "/lost"),
        (h5py.SoftLink("/A"), "/A"),
        (h5py.ExternalLink("lost.h5", "/x"), "/x in lost.h5"),
    ],
)
def test_a_broken_link_is_not_replaced_by_another_matrix(path, link, words):
    with h5py.File(path, "w") as file:
        file["A"], file["other"], file["b"] = link, A, b
    with pytest.raises(InputError, match=f"A is a broken link to {words}"):
        pair(path)


def test_a_virtual_dataset_needs_its_source(path):
    layout = h5py.VirtualLayout(A.shape, float)
    layout[:] = h5py.VirtualSource("part.h5", "A", A.shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("A", layout)
        file["b"] = b
    with pytest.raises(InputError, match=r"part\.h5 is missing"):
        pair(path)
    with h5py.File(path.with_name("part.h5"), "w") as file:
        file["A"] = A
    assert pair(path)[0] == VALUES


def save_stream(frame, path):
    table = pa.table(frame)
    with pa.ipc.new_stream(str(path), table.schema) as stream:
        stream.write(table)


@pytest.mark.parametrize("save", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather, save_stream])
def test_parquet_and_feather(path, save):
    typed = FRAME.assign(u=[Decimal(str(each)) for each in FRAME.u], y=FRAME.y.astype("category"))
    for frame in (
        FRAME,
        typed,
        FRAME.convert_dtypes(),
        FRAME.set_axis([7, 2, 5]),
        FRAME.set_axis(list("pqr")).reset_index(),
    ):
        save(frame, path)
        assert pair(path) == (VALUES, ["u", "v"])
    for extra, words in (
        ("A", "column 'w' holds.*string"),
        (pd.Timestamp(0), "'w' holds timestamp"),
        ([1, None, 2], "row 2, column 'w'.*missing"),
    ):
        save(FRAME.assign(w=extra), path)
        with pytest.raises(InputError, match=words):
            pair(path)
        assert pair(path, drop=["w"], target_column="u") == (np.roll(VALUES, -1, 1).tolist(), ["v", "y"])
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="truncated"):
        pair(path)


def test_without_pyarrow_the_extra_is_named(path, monkeypatch):
    FRAME.to_parquet(path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"distspca\[parquet\]"):
        pair(path)
