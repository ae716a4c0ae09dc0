import io
import re
import warnings

import jax.numpy as jnp
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jlens
from jlens import read_velocities

CLEAN = "active_fraction,velocity_um_s,sem_um_s\n0.5,0.025,0.004\n0.8,0.41,0.01\n1.0,1.25,0.02\n"


def assert_clean(table):
    assert table.condition_name == "active_fraction"
    np.testing.assert_allclose(table.condition, [0.5, 0.8, 1.0])
    np.testing.assert_allclose(table.velocity, [0.025, 0.41, 1.25])
    np.testing.assert_allclose(table.error, [0.004, 0.01, 0.02])


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        CLEAN.replace(",", "   "),
        CLEAN.replace("_um_s", " (µm/s)").upper(),
        "# " + CLEAN.replace(",", " "),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        'Gliding speed, 3 May\n# the "second slide\n,,\n' + CLEAN + ",,\n\nMeasured at room temperature\n",
        "Velocity (nm/s) of microtubules\n" + CLEAN.replace("\n0.8", "\n# bubbles\n0.8"),
        "% active;Speed [nm s⁻¹];SEM\n100;1.250,0;20\n50;25;4\n80;410;10\n",
        'Active motors,"Velocity, nm/s",± (µm/s)\n50%,25.0,0.004\n80%,410,0.01\n100%,"1,250",0.02\n',
        "Fraction active,Speed,SD,n\n,μm/min,μm/min,\n0.5,1.5,0.48,4\n0.8,24.6,1.8,9\n1,75,4.8,16\n",
        "activeFraction,meanVelocity_nm_per_s,std_err,notes\n.5,2.5e1,4,slow\n.8,410,10\n1,1250,20,\n",
    ],
)
def test_ways_to_write_one_table(read, text):
    assert_clean(read(text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(read, encoding):
    assert_clean(read(CLEAN.replace("_um_s", " (µm/s)"), encoding))


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "table.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("May")
    rows = [
        ["Gliding"],
        [],
        ["Active (%)", "Speed (nm/s)", "SEM"],
        [0.5, 25, 4],
        [0.8, 410, 10],
        [1, 1250, "20"],
    ]
    for row in rows:
        sheet.append([None, *row])
    for row in (4, 5, 6):
        sheet.cell(row, 2).number_format = "0%"
    book.create_sheet("Notes").append(["Room", 12])
    book.save(path)
    assert_clean(read_velocities(path))
    book.copy_worksheet(sheet)
    book.save(path)
    assert_clean(read_velocities(path, sheet="May"))
    with pytest.raises(jlens.InputError, match="'May', 'May Copy'"):
        read_velocities(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(jlens.InputError, match="not a readable Excel workbook"):
        read_velocities(path)


def test_a_row_for_each_filament(read):
    text = "filament,active fraction,speed (nm/s)\n1,1,700\n2,0.5,10\n3,1,800\n"
    text += "4,0.5,30\n5,1,1200\n6,1,NaN\nMean,,548\n"
    with pytest.warns(jlens.JlensWarning) as caught:
        table = read(text)
    assert "'Mean' row" in str(caught[0].message) and "line 7: no velocity" in str(caught[1].message)
    np.testing.assert_allclose(table.velocity, [0.02, 0.9])
    np.testing.assert_allclose(table.error, [0.01, np.sqrt(0.07 / 3)])
    np.testing.assert_allclose(table.median, [0.02, 0.8])


def test_one_column_with_decimal_commas(read):
    np.testing.assert_allclose(read("speed (nm/s)\n18,5\n19,5\n").velocity, [0.019])


def test_options_settle_what_is_ambiguous(read):
    text = "atp\tload (fN)\tv1\tv2\n2 mM\t1000\t1,250\t7\n2 mM\t2000\t1,100\t7\n5 µM\t1000\t50\t7\n"
    table = read(text, velocity="v1", unit="nm/s", decimal=".", where={"ATP": "2mM"})
    np.testing.assert_allclose([table.condition, table.velocity], [[1, 2], [1.25, 1.1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found no heading"),
        ("Gliding speed (nm/s),,\nx,mean,sem\n0.5,25,4\n0.8,410,10\n", "found no heading"),
        ("Gliding speed (nm/s),\n0.5,25\n0.8,410\n", "found no heading"),
        ("0.5,0.1\n0.8,0.4\n", "found no heading"),
        (CLEAN.replace("velocity_um_s", "velocity"), "'velocity' needs one plain unit"),
        (CLEAN.replace("velocity_um_s", "speed (px/frame)"), "'speed (px/frame)' needs one plain unit"),
        (CLEAN.replace("velocity_um_s", "speed (?m/s)"), "needs one plain unit"),
        (CLEAN.replace("velocity_um_s", "speed (10^-3 um/s)"), "needs one plain unit"),
        (CLEAN.replace("sem_um_s", "sem (%)"), "'sem (%)' needs one plain unit"),
        (CLEAN.replace("sem_um_s", "max speed (nm/s)"), "'velocity_um_s', 'max speed (nm/s)'"),
        (CLEAN.replace("sem_um_s", "sd"), "'sd' is a standard deviation"),
        (CLEAN.replace("0.41", "0.4l"), "line 3, column 'velocity_um_s': '0.4l' is not a number"),
        (CLEAN.replace("0.8,", "#DIV/0!,"), "line 3, column 'active_fraction'"),
        (CLEAN.replace("0.41", "inf"), "'inf' is not a number"),
        (CLEAN.replace("0.01", "-0.01"), "line 3, column 'sem_um_s': an error cannot be negative"),
        (CLEAN.replace(".", ","), "line 2: 6 cells"),
        (CLEAN[:-8], "line 4: 2 cells"),
        (CLEAN.replace("0.8,", "80,"), "put % in the heading"),
        (CLEAN.replace("active_fraction", "active (%)"), "no value is above 1"),
        (CLEAN.replace("active_fraction", "load"), "needs a unit of force"),
        ("load (pN);speed (nm/s)\n1;1.250\n2;900\n", "'1.250' could be 1.25 or 1250"),
        ("load (pN)\tspeed (nm/s)\n1\t1,250\n2\t900\n", "'1,250' could be 1250 or 1.25"),
        ("motor,speed (nm/s)\nwt,1\nwt,2\nmutant,5\nmutant,6\n", "'motor' divides the rows"),
        ("motor,load (pN),speed (nm/s)\nwt,1,1\nwt,2,2\nmutant,1,5\n", "'motor' divides the rows"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, text, message):
    with pytest.raises(jlens.InputError, match=re.escape(message)):
        read(text)


@pytest.mark.parametrize(("name", "median"), [("1410uMATP_2min", 51.5), ("176uMATP_1min", 52.6)])
def test_raw_tracker_files(shared, name, median):
    table = read_velocities(shared / "data" / f"ncd_{name}.csv")
    assert table.median * 1e3 == pytest.approx([median], abs=0.05) and not table.simulated


def test_a_table_of_two_experiments(shared):
    path = shared / "data" / "visscher1999_force_velocity.csv"
    with pytest.raises(jlens.InputError, match="'atp' divides the rows"):
        read_velocities(path)
    table = read_velocities(path, where={"atp": "2mM"})
    assert (len(table), table.condition_name) == (13, "load")
    np.testing.assert_allclose(
        [table.condition[0], table.velocity[0], table.error[0]], [0.288, 0.7953, 0.0136]
    )


PIXELS = "speed (px/frame),slide\n2,1\n4,1\n9,2\n"


@pytest.mark.parametrize("kind", [float, np.float32, np.array, jnp.array, np.int64])
def test_numbers_of_any_type(read, kind):
    options = dict(pixel_size=kind(3), frame_interval=kind(2), table=kind(1), where={"slide": kind(1)})
    np.testing.assert_allclose(read(PIXELS, **options).velocity, [4.5])
    options["where"] = {"slide": np.array([1])}
    np.testing.assert_allclose(read(PIXELS, **options).velocity, [4.5])


@pytest.mark.parametrize(
    ("option", "value"),
    [
        *((name, bad) for name in ("pixel_size", "frame_interval") for bad in (True, "2", 0, -1, np.nan)),
        *(("table", bad) for bad in (True, np.True_, 0, 1.5, 2, "May")),
        *((name, 1) for name in ("velocity", "error", "condition", "count", "track", "ignore", "unit")),
        *((name, "absent") for name in ("velocity", "error", "condition", "count", "track", "ignore")),
        ("where", "slide=1"),
        ("decimal", True),
        ("sheet", 0),
    ],
)
def test_a_bad_option_is_named(read, option, value):
    with pytest.raises(jlens.InputError, match=option):
        read(PIXELS, **{"pixel_size": 1, "frame_interval": 1, option: value})


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8"])
def test_the_account_names_every_column_on_any_stream(read, monkeypatch, encoding):
    table = read("track,α (deg),pH,ATP (μM),speed (µm s⁻¹)\n1,3,7,5,1\n2,9,7,5,2\n3,4,7,9,3\n4,1,7,9,5\n")
    monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    print(table, flush=True)
    printed = stream.buffer.getvalue().decode(encoding)
    assert ("4 +/- 1" if encoding == "ascii" else "4 ± 1") in printed and "Read 4 rows" in printed
    for line in (
        "velocity: 'speed",
        "condition: 'ATP",
        "the same in every row: 'pH'",
        "each row: 'track', '",
    ):
        assert line in printed


@given(
    speeds=st.lists(st.lists(st.integers(-9999, 99999), min_size=2, max_size=2), min_size=1, max_size=5),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    layout=st.sampled_from(["rows", "repeated heading", "subheadings", "means"]),
    title=st.sampled_from(["", "Gliding, day 3\n\n", "# speed of kinesin\n# in BRB80\n"]),
    form=st.sampled_from(["{}", '"{}"', " {} "]),
    end=st.sampled_from(["\n", "\r\n", "\n\n"]),
)
def test_a_table_reads_the_same_however_it_is_laid_out(
    tmp_path_factory, speeds, marks, layout, title, form, end
):
    speeds, speed = np.array(speeds) / 10, "Speed (nm/s)"
    mean, error = speeds.mean(axis=1), np.ptp(speeds, axis=1) / 2
    wide = [[k, *pair] for k, pair in enumerate(speeds)]
    rows = {
        "rows": [["Load (pN)", speed], *([k, value] for k, pair in enumerate(speeds) for value in pair)],
        "repeated heading": [["Load (pN)", speed, speed], *wide],
        "subheadings": [["Load (pN)", speed, ""], ["", "Y1", "Y2"], *wide],
        "means": [["Load (pN)", speed, ""], ["", "Mean", "SEM"], *zip(range(5), mean, error, strict=False)],
    }[layout]
    cells = [[c if isinstance(c, str) else f"{c:.2f}".replace(".", marks[1]) for c in row] for row in rows]
    path = tmp_path_factory.getbasetemp() / "laid_out.csv"
    path.write_bytes((title + end.join(marks[0].join(map(form.format, row)) for row in cells)).encode())
    table = read_velocities(path)
    np.testing.assert_allclose([table.velocity, table.error], [mean / 1e3, error / 1e3], atol=1e-12)
    np.testing.assert_array_equal(table.condition, range(len(mean)))


CELLS = "speed (nm/s)|load (pN)|sd|sem|n|track|t (s)|x (nm)|motor|foo|Mean|# a|||"
CELLS += "|NaN|1|1|2|2|3|0|-1|4.5|1,250|a|é"


@given(st.lists(st.lists(st.sampled_from(CELLS.split("|")), min_size=3, max_size=3), max_size=6))
def test_any_cells_give_velocities_or_an_input_error(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "cells.csv"
    path.write_text("\n".join(map(";".join, [*rows[:1], ["track", "speed (nm/s)", ""], *rows[1:]])), "utf-8")
    warnings.simplefilter("ignore", jlens.JlensWarning)
    try:
        assert np.isfinite(read_velocities(path).velocity).all()
    except jlens.InputError as error:
        assert str(path) in str(error)
