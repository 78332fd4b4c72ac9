import numpy as np
import pytest

from stratapam import FormatError, StratapamWarning
from stratapam.formats import read_positions
from tests.support.files import hdf5, mat5, mat73, workbook

pytestmark = pytest.mark.filterwarnings("error")

XY = np.array([[-1.5, 0.25], [-0.5, 0.5], [0.5, -0.25], [2.0, 0.0]]) * 1e-3


def table(template, scale=1):
    return "".join(template.format(n=n, x=x, y=y) + "\n" for n, (x, y) in enumerate(XY * scale))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "array"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_positions(path, **options)

    return read


SAME = {
    "clean": "x,y\n" + table("{x},{y}"),
    "as saved": ("Probe 7\n\nNo;Y (mm);X (mm);Z\n" + table("{n};{y};{x};0", 1e3))
    .replace(".", ",")
    .encode("utf-16"),
    "xlsx": workbook(probe=[["x_mm", "y_mm"], *(XY * 1e3).tolist()]),
    "xml": '<?xml version="1.0" encoding="utf-8"?>\t\n<MicArray name="a">\n'
    + table('<pos Name="Point \t{n}" x="\t{x}\t" y="{y}" z="0"/>')
    + "</MicArray>",
}


@pytest.mark.parametrize("name", SAME)
def test_forms_of_one_array(read, name):
    assert read(SAME[name]) == pytest.approx(XY)


def test_a_line_has_one_coordinate(read):
    assert read("x,y,z\n" + table("{x},0,0")) == pytest.approx(XY[:, 0])
    assert read("x (mm)\n" + table("{x}", 1e3)) == pytest.approx(XY[:, 0])


def test_one_column_with_decimal_commas(read):
    text = "x\n" + table("{x}").replace(".", ",")
    with pytest.raises(FormatError, match="2 cells for 1 columns"):
        read(text)
    assert read(text, decimal=",") == pytest.approx(XY[:, 0])


@pytest.mark.parametrize("write", [mat5, mat73, hdf5])
@pytest.mark.parametrize("content", [{"a": XY}, {"a": XY.T}, {"x": XY[:, 0], "y": XY[:, 1]}])
def test_arrays(tmp_path, write, content):
    assert read_positions(write(tmp_path / "a", content), unit="km") == pytest.approx(XY * 1e3)


def test_several_arrays_need_a_name(tmp_path):
    path = mat5(tmp_path / "a", {"one": XY, "two": {"inner": 2 * XY}})
    with pytest.raises(FormatError, match=r"'one', 'two/inner'.*option dataset"):
        read_positions(path)
    assert read_positions(path, dataset="two/inner") == pytest.approx(2 * XY)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (table("{x} {y}"), "read as x,y"),
        ("x,y,z\n" + table("{x},{y},2"), "z = 2 m"),
        ("name,x,y\n" + table("A{n},{x},{y}") + "Total,1,2\n", "'Total'.* not taken"),
        ("channel,x,y\n" + table("-{n},{x},{y}"), "file's order"),
    ],
)
def test_assumptions_are_reported(read, text, note):
    with pytest.warns(StratapamWarning, match=note):
        assert read(text) == pytest.approx(XY)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("{n},{x},{y}"), "option columns"),
        ("x,y\n1,2\n3,\n5,6\n", "line 3: a coordinate is missing"),
        ("x (mm),y\n" + table("{x},{y}"), "option unit"),
        ("x\n1\n", "two or more"),
        ('<!DOCTYPE a [<!ENTITY b "1">]><a><pos x="&b;"/></a>', "document type"),
        ('<Calib><pos factor="1"/></Calib>', "needs numbers"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(FormatError, match=message):
        read(text)
