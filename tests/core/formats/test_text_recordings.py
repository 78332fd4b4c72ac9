"""CSV and other text recordings: the right samples and rate, or a clear refusal."""

import tracemalloc

import numpy as np
import pytest

from stratapam import FormatError
from stratapam.formats import open_recording
from tests.support.instruments import NEW_YEAR, csv, read_all

BLOCK = np.random.default_rng(2).normal(size=(60, 3)).round(4)


def rows(template, rate=500):
    return "".join(
        template.format(*row, n=n, t=n / rate, ms=n / rate * 1e3, k=row[1] * 1e3) + "\n"
        for n, row in enumerate(BLOCK)
    )


PLAIN = "time,a,b,c\n" + rows("{t},{0},{1},{2}")
# Name -> (text, rate).
FORMS = {
    "plain": (PLAIN, 500),
    "bare": (rows("{0},{1},{2}"), None),
    "spaces": ("# t a b c\n" + rows("  {t:8.3f} {0:9.4e} {1:9.4e} {2:9.4e}"), 500),
    "european": (PLAIN.replace(",", ";").replace(".", ","), 500),
    "quoted": ('"t","a","b","c"\n' + rows('"{t}","{0}","{1}","{2}"').replace(".", ",") , 500),
    "closing commas": (PLAIN.replace("\n", ",\r\n"), 500),
    "units": ("Time (ms),a (V),b [mV],c_V\n" + rows("{ms},{0},{k:.1f},{2}"), 500),
    "row of units": ("Time,a,b,c\n(ms),(V),(mV),(V)\n\n" + rows("{ms},{0},{k:.1f},{2}"), 500),
    "time last": ("a\tb\tc\tt\n" + rows("{0}\t{1}\t{2}\t{t}"), 500),
    "pandas": (",0,1,2\n" + rows("{n},{0},{1},{2}"), None),
    "numbered": ("time,1,2,3\n" + rows("{t},{0},{1},{2}"), 500),
    "numbers alone": ("0,1,2\n" + rows("{0},{1},{2}"), None),
    "R": ('"a","b","c"\n' + rows('"{n}",{0},{1},{2}'), None),
    "header": ("Model,4000\nSample Rate,0.5 kHz\nRange,5,5,5\n\nn,a,b,c\n"
               + rows("{n},{0},{1},{2}"), 500),
    "LabVIEW": ("Samples\t60\t60\t60\nX_Value\ta\tb\tc\tComment\n"
                + rows("{t}\t{0}\t{1}\t{2}"), 500),
    "ISO": ("time,a,b,c\n" + rows("2020-01-01T00:00:{t:06.3f}Z,{0},{1},{2}"), 500),
    "time of day": ("when;a;b;c\n" + rows("10:00:{t:06.3f};{0};{1};{2}"), 500),
    "page break": (PLAIN.replace("\n0.06,", "\n\ntime,a,b,c\n0.06,"), 500),
    "remarks": (PLAIN.replace("c\n", "c\nUTC,-,-,-\n"), 500),
    "typeset": (PLAIN.replace("-", "\u2212"), 500),
}  # fmt: skip


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    return read_all(tmp_path / "a", **options)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_samples(tmp_path, form):
    recording, block, said = read(tmp_path, FORMS[form][0])
    assert (recording.sample_rate, said) == (FORMS[form][1], "")
    assert recording.start_ns == (NEW_YEAR * 10**9 if form == "ISO" else None)
    np.testing.assert_allclose(block, BLOCK, rtol=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(tmp_path, encoding):
    recording, block, _ = read(tmp_path, PLAIN.replace("time", "time (µs)"), encoding)
    assert recording.sample_rate == 500e6
    assert np.array_equal(block, BLOCK)


def test_a_row_for_each_channel(tmp_path):
    text = "\n".join(",".join(map(str, own)) for own in BLOCK.T)
    np.testing.assert_array_equal(read(tmp_path, text, elements=3)[1], BLOCK)


@pytest.mark.parametrize("digits", ["%.4f", "%.5f", "%.6f", "%.4g"])
def test_rounded_times_give_the_round_rate(tmp_path, digits):
    lines = [f"{digits % (n / 44100)},{n % 7},{n % 5}" for n in range(5000)]
    recording, _, said = read(tmp_path, "\n".join(["t,a,b", *lines]))
    assert (recording.sample_rate, len(recording.segments), said) == (44100, 1, "")


@pytest.mark.parametrize("form", ["plain", "pandas", "ISO"])
def test_lost_rows_are_a_gap(tmp_path, form):
    lines = FORMS[form][0].splitlines()
    recording, _, said = read(tmp_path, "\n".join(lines[:21] + lines[22:]))
    assert recording.segments == ((0, 20, False), (21, 60, False))
    assert recording.sample_rate == FORMS[form][1]
    assert "1 samples are missing" in said


@pytest.mark.parametrize("end", ["0.12,0.5", "Mean,0.1,0.2,0.3", ",0.1,0.2,0.3", "Saved on Monday"])
def test_a_last_line_that_is_no_sample_is_left_out(tmp_path, end):
    _, block, said = read(tmp_path, PLAIN + end)
    assert np.array_equal(block, BLOCK)
    assert "line 62" in said


def test_an_empty_cell_is_not_a_zero(tmp_path):
    _, block, said = read(tmp_path, PLAIN.replace(f",{BLOCK[9, 1]},", ",,"))
    assert np.argwhere(np.isnan(block)).tolist() == [[9, 1]]
    assert "1 of the cells" in said


def test_an_empty_column_keeps_the_others_headings(tmp_path):
    recording, _, said = read(tmp_path, "t (ms),a,b,c\n" + rows("{ms},{0},{1},"))
    assert (recording.names, recording.sample_rate) == (("a", "b"), 500)
    assert "column 4" in said


def test_columns_in_the_order_of_a_listing_are_put_in_natural_order(tmp_path):
    _, block, said = read(tmp_path, PLAIN.replace("a,b,c", "H1,H10,H2"))
    assert np.array_equal(block, BLOCK[:, [0, 2, 1]])
    assert "H1, H2, H10" in said


def test_a_slow_tone_is_not_taken_for_times(tmp_path):
    tone = np.sin(np.arange(9000)[:, None] / 2000 + [0, -0.2])
    np.savetxt(tmp_path / "a", tone)
    np.testing.assert_array_equal(read_all(tmp_path / "a")[1], tone)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace(f",{BLOCK[9, 1]},", ",1.2.3,"), "line 11: cannot read '1.2.3'"),
        (PLAIN.replace(f",{BLOCK[0, 1]},", ",O.5,"), "line 2: cannot read 'O.5'"),
        (PLAIN.replace(f",{BLOCK[9, 1]},", ","), "line 11: found 3 cells for 4"),
        (PLAIN.replace("\n0.0,", "\n#DIV/0!,"), "line 2: cannot read '#DIV/0!'"),
        (PLAIN.replace(".", ","), "4 headings for 8 columns"),
        (PLAIN.replace("time", "time (ticks)"), "needs a unit"),
        (PLAIN.replace("a,", "a (mV),"), "only some"),
        ("time,a,b,c\n" + rows("-{t},{0},{1},{2}"), "backwards"),
        ("Dear all,\nthe data are attached.\n", "nor a table of numbers"),
    ],
    ids=range(9),
)
def test_refusals_name_the_cause(tmp_path, text, message):
    with pytest.raises(FormatError, match=message):
        read(tmp_path, text)


@pytest.mark.slow
def test_memory_does_not_follow_the_samples(tmp_path):
    def peak(count):
        path = csv(tmp_path / "a", np.tile(BLOCK, (count, 20)), 500, [f"c{n}" for n in range(60)])
        tracemalloc.start()
        try:
            open_recording(path).close()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(120) < peak(45) + 1e6  # the samples differ by 2 MB
