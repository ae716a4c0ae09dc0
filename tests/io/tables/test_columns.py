"""Every column is used, is shown to be harmless, or is named with the option that settles it.

In the tables here `|` ends a line, and `V` is the heading `speed (nm/s)`.
"""

import re

import numpy as np
import pytest

import jlens
from jlens import read_velocities

NAN = np.nan


def spelled(text):
    return re.sub(r"\bV\b", "speed (nm/s)", text).replace("|", "\n")


def assert_points(table, velocity, error, condition=NAN, rtol=1e-7):
    np.testing.assert_allclose(table.velocity * 1e3, velocity, rtol)
    np.testing.assert_allclose(table.error * 1e3, error, rtol)
    np.testing.assert_allclose(table.condition, condition)


GROUPS = "Load (pN),WT,,,Mutant,,|"
HISTOGRAM = "Speeds|Mean velocity: 30 ± 9 nm/s||Histogram|velocity[nm/s]\tfrequency[counts]|15\t1|45\t1"
SECTIONS = "WT|load (pN),V|1,70|2,60||Mutant|load (pN),V|1,30|2,20"
WT, NANOMETRES = dict(velocity="WT", unit="nm/s"), dict(unit="nm/s")
MUTANT = WT | dict(velocity="Mutant")

# The table and the options, then velocities, errors and conditions.
READ = {
    "titration": (
        "filament,ATP (µM),length,V|1,5,3.1,10|2,5,2,14|3,90,7,50|4,90,1,56", {}, [12, 53], [2, 3], [5, 90],
    ),
    "titration at one load": ("load (pN),salt (mM),V|0,5,10|0,90,50", {}, [10, 50], NAN, [5, 90]),
    "any heading as condition": ("foo,V|3,10|1,30|2,55", {}, [30, 55, 10], NAN, [1, 2, 3]),
    "a plain name": ("foo,rate|50,70|52,60", WT | dict(velocity="rate"), [70, 60], NAN, [50, 52]),
    "condition in two units": ("load (pN),ATP (mM),V|1,2,70|2,4,60", {}, [70, 60], NAN, [1, 2]),
    "scatter within a track": ("track,V,stdv|1,60,4.1|2,66,5.7", {}, 63, 3),
    "length of each filament": ("filament,length (µm),V|1,3.5,60|2,1.2,66", {}, 63, 3),
    "quality of each fit": ("V,r2|60,0.93|66,0.99", {}, 63, 3),
    "serial names": ("file,V|a1.tif,60|a2.tif,66", {}, 63, 3),
    "days that agree": ("day,V|1,60|1,66|2,66|2,60", {}, 63, 3**0.5),
    "one row a replicate": ("replicate,load (pN),V|1,1,70|2,1,72|1,2,50|2,2,52", {}, [71, 51], 1, [1, 2]),
    "mean of each day": ("day,V|1,10|1,11|1,12|2,31", dict(track="day"), 21, 10),
    "counts of separate points": ("load (pN),V,n|1,70,9|2,60,4", {}, [70, 60], NAN, [1, 2]),
    "named columns": (
        "atp,adp,V,sem,median (nm/s),movies,days|1,0,10,1,9,4,2|2,0,20,2,19,4,2|"
        "3,0,25,2,24,5,1|4,0,29,3,28,5,1|4,9,5,1,5,1,1",
        dict(velocity="speed (nm/s)", error="sem", condition="atp", where={"adp": 0}),
        [10, 20, 25, 29], [1, 2, 2, 3], [1, 2, 3, 4],
    ),
    "ignored": ("motor,V|wt,60|mutant,66", dict(ignore="motor"), 63, 3),
    "pooled by where": ("motor,V|wt,60|a,66|b,9", dict(where={"motor": ["wt", "a"]}), 63, 3),
    "histogram": ("V,count|10,1|20,0|30,3", {}, 25, 5),
    "histogram for each load": (
        "load (pN),V,n|1,10,1|1,20,0|1,30,3|2,10,1|2,20,1|2,30,0", {}, [25, 15], 5, [1, 2],
    ),
    "histogram of shares": ("V,frequency (%)|10,25|30,75", {}, 25, NAN),
    "huge histogram": ("V,frequency|10,5e9|30,5e9", {}, 20, 1e-4),
    "named counts": ("V,Anzahl|10,1|20,0|30,3", dict(count="Anzahl"), 25, 5),
    "weighted means": ("V,sem,n|10,20,1|11,20,3", dict(count="n"), 10.75, 250**0.5),
    "replicates with one title": ("Load (pN),V,|1,70,74|3,40,", {}, [72, 40], [2, NAN], [1, 3]),
    "replicates with a repeated title": ("Load (pN),V,V|1,70,74|3,40,46", {}, [72, 43], [2, 3], [1, 3]),
    "replicates from pandas": ("Load (pN),V,V.1|1,70,74", {}, 72, 2, 1),
    "numbered replicates": ("Load (pN),rep 1,rep 2|1,70,74", NANOMETRES, 72, 2, 1),
    "named replicates": ("a (nm/s),b (µm/s)|70,0.074", dict(velocity=["a (nm/s)", "b (µm/s)"]), 72, 2),
    "replicates with row titles": (",V,|10,70,74|100,400,406", {}, [72, 403], [2, 3], [10, 100]),
    "replicates alone": ("V,|60,66|66,60", {}, 63, 3**0.5),
    "Mean, SEM, N": ("Load (pN),V,,|,Mean,SEM,N|1,70,2,9|3,40,3,4", {}, [70, 40], [2, 3], [1, 3]),
    "Mean, SD, N": ("V,,|Mean,SD,N|70,6,9", {}, 70, 2),
    "unheaded error": ("Load (pN),V,|1,70,2", dict(error="column 3"), 70, 2, 1),
    "grouped means": (GROUPS + ",Mean,SD,N,Mean,SD,N|1,70,6,9,30,8,4", MUTANT, 30, 4, 1),
    "grouped replicates": (GROUPS + "1,70,74,,30,31,32|2,60,,66,20,21,22", WT, [72, 63], [2, 3], [1, 2]),
    "groups above equal headings": (",WT,,Mutant,|Load (pN),V,SEM,V,SEM|1,70,2,30,4", WT, 70, 2, 1),
    "column table": ("Mutant,WT|30,60|34,66|31,", WT, 63, 3),
    "column table with a title": ("Velocity (nm/s),|WT,Mutant|60,30|66,34", dict(velocity="WT"), 63, 3),
    "a column for each load": ("1 pN,3 pN|70,40|74,46|,43", NANOMETRES, [72, 43], [2, 3**0.5], [1, 3]),
    "the error of another column": ("WT V,WT sem,KO V|70,2,30", dict(velocity="KO speed (nm/s)"), 30, NAN),
    "no heading": ("60.0|66.0", NANOMETRES, 63, 3),
    "no headings": ("1 60|1 66", dict(velocity="column 2", condition="column 1", unit="nm/s"), 63, 3, 1),
    "FIESTA's statistics": (HISTOGRAM + "||velocities[nm/s]|21|41", {}, 31, 10),
    "FIESTA's histogram": (HISTOGRAM + "||velocities[nm/s]|21|41", dict(table=1), 30, 15),
    "a table by its title": (SECTIONS, dict(table="mutant"), [30, 20], NAN, [1, 2]),
    "pooled tables": (SECTIONS, dict(table=[1, 2]), [50, 40], 20, [1, 2]),
    "files joined end to end": ("V|60|V|66", {}, 63, 3),
    "one direction": ("Direction,V|1.,60|-1.,20|1.,66|0.,0", dict(where={"Direction": 1}), 63, 3),
}  # fmt: skip


@pytest.mark.parametrize("case", READ.values(), ids=READ)
def test_what_is_unambiguous_is_read(read, case):
    assert_points(read(spelled(case[0]), **case[1]), *case[2:])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Direction,V,duration|1.,80,3|-1.,30,5|1.,82,4|0.,0,9", {}, "'Direction' divides.*option where"),
        ("strain,obsMean,obsS.D.|a,9,3|b,7,2", dict(velocity="obsMean", unit="nm/s"), "'strain' divides"),
        ("strain,V|wild type,90|slow,70", {}, "'strain' divides"),
        ("ATP (µM),ADP (µM),V|1,0,9|1,5,7|2,0,19|2,5,12", {}, "(?s)'ATP.*divides.*'ADP.*divides"),
        ("load (pN),foo,V|1,1,9|1,2,7|2,1,5|2,2,3", {}, "'foo' divides"),
        ("load (pN),V,atp|1,9,2mM|2,7,2mM|3,5,5uM|4,3,5uM", {}, "'atp' divides"),
        ("V,Anzahl|10,2|20,9|30,4", {}, "'Anzahl' is with the option count"),
        ("mean V,median V|9,8", {}, "could be any.*option velocity"),
        ("Load (pN),V,|,WT,Mutant|1,70,30", {}, r"\(WT\).*\(Mutant\).*option velocity"),
        (",WT,Mutant|Load (pN),V,V|1,70,30", {}, "'WT .*'Mutant .*option velocity"),
        ("load (pN),V,,load (pN),V|1,70,,1,30", {}, "option velocity, by its place"),
        ("V,,|100,330,320", {}, "option velocity"),
        ("60.0|66.0", {}, "option unit"),
        ("motor,V|wt,9|slow,7", dict(condition="motor"), "a condition is a number.*option where"),
        (SECTIONS, {}, "2 tables.*'WT'.*'Mutant'.*option table"),
        ("load (pN),V|WT,|1,70|Mutant,|1,30", {}, "2 tables.*'WT'.*'Mutant'"),
        (HISTOGRAM + "||velocities[nm/s]|21|41|50", {}, r"'velocity\[nm/s\]'.*'velocities.*option table"),
    ],
)
def test_what_would_mix_experiments_is_refused(read, text, options, message):
    with pytest.raises(jlens.InputError, match=message):
        read(spelled(text), **options)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("filament,foo,length,V|1,5,3.1,10|2,5,2,14|3,9,7,50|4,9,1,56", "foo"),
        ("track,V,wobble|1,60,4.1|2,66,5.7|3,61,3.3", "wobble"),
        ("length (µm),V|3.5,60|1.2,66|2,61", "length (µm)"),
        ("load (pN),length (µm),V|1,2,10|1,2,11|1,8,50|1,8,51", "length (µm)"),
        ("date,V|3 May,10|3 May,11|4 May,50|4 May,51", "date"),
        ("Label,V,sem|wild type,90,2|slow,30,2", "Label"),
        ("V,treatment|70,|71,|30,taxol", "treatment"),
        ("load (pN),V,temperature|1,70,20|2,60,25|3,40,37", "temperature"),
        ("V,n|11,20|33,50|59,30", "n"),
        ("load (pN),V,Anzahl|1,10,2|1,20,9|1,30,4|2,10,7|2,20,3|2,30,1", "Anzahl"),
        ("Load (pN),V,|1,70,2|3,40,3", "column 3"),
        (",V|10,70|100,400", "column 1"),
    ],
)
def test_what_is_in_doubt_is_named_until_an_option_settles_it(read, text, column):
    with pytest.warns(jlens.JlensWarning, match=re.escape(repr(column)) + ".*option.*ignore"):
        read(spelled(text))
    read(spelled(text), ignore=column)


@pytest.mark.parametrize(
    ("text", "options", "message", "velocity"),
    [
        ("a,b,c|1,0,10|1,5,20|2,0,30|2,5,40", WT | dict(velocity="c", condition="a"), "'b'", [15, 35]),
        ("motor,V|wt,70|,72|slow,30", dict(where={"motor": "wt"}), "line 3.*fill it in", 70),
        ("load (pN),V,V|1,70,900*", {}, "excluded", 70),
        ("# WT|V|70||# Mutant|V|30", {}, "Mutant.*option table", 50),
        ("load (pN),V|1,70||setting,value|pH,7", {}, "line 4: left out the table", 70),
        ("V|ca. 90|70", {}, "'ca. 90' is not a number", 70),
        ("#DIV/0!|70", NANOMETRES, "'#DIV/0!' is not a number", 70),
        ("KO,WT|30,60|31,66|35,63", WT, "'KO' was taken for other velocities", 63),
        ("bin start (nm/s),frequency|0,1|10,1", {}, "centres of the bins", 5),
        ("V|NaN|70", {}, "line 2: no velocity", 70),
    ],
)  # fmt: skip
def test_rows_are_not_pooled_or_dropped_in_silence(read, text, options, message, velocity):
    with pytest.warns(jlens.JlensWarning, match=message):
        np.testing.assert_allclose(read(spelled(text), **options).velocity * 1e3, velocity)


def test_one_odd_row_among_many_is_seen(read):
    speeds = np.random.default_rng(0).normal(700, 50, 5000)
    rows = [f"wt,{speed / 7 % 1:.2f},{speed:.3f}" for speed in speeds]
    assert_points(
        read("\n".join(["motor,foo,speed (nm/s)", *rows]), ignore="foo"), speeds.mean(), 0.7, rtol=0.01
    )
    rows[4321] = "slow,0.5,7"
    with pytest.raises(jlens.InputError, match="'motor' divides"):
        read("\n".join(["motor,foo,speed (nm/s)", *rows]))


FRAMEWISE = dict(velocity="Av frame2frame velocity [um/sec]")
REPLICATES = ([790, 550, 250], [26, 38, 35], [1, 3, 5])


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("pooled-titration/speeds.csv", {}, ([100, 300, 560], [5, 5, 5], [10, 50, 1000])),
        ("spread-as-condition/speeds.csv", {}, (630, 12, NAN)),
        ("mtrackj-tracks/Tracks.csv", {}, (800, 19, NAN)),
        ("mtrackj-tracks/Tracks.csv", dict(velocity="Mean v [µm/sec]"), (800, 19, NAN)),
        ("trackmate-7/tracks.csv", {}, (450, 13, NAN)),
        ("trackmate-7/tracks.csv", dict(velocity="TRACK_MEAN_SPEED"), (450, 13, NAN)),
        ("trackmate-7/tracks.csv", dict(velocity="Mean sp. (micron/sec)"), (450, 13, NAN)),
        ("headerless/speeds.txt", NANOMETRES, (750, 9, NAN)),
        ("headerless/speeds.txt", {}, "option unit"),
        ("replicate-columns/one_heading.csv", {}, REPLICATES),
        ("replicate-columns/repeated_heading.csv", {}, REPLICATES),
        ("speed-histogram/bins.csv", {}, (700, 25, NAN)),
        ("kymobutler-directions/tracks.csv", FRAMEWISE, "'Direction'"),
        ("kymobutler-directions/tracks.csv", FRAMEWISE | dict(where={"Direction": 1}), (800, 12, NAN)),
        ("spread-run-together/strains.csv", dict(velocity="obsMean", unit="nm/s"), "'strain'"),
        ("mean-sem-n-subheadings/speeds.csv", {}, ([790, 560, 250], [12, 20, 15], [1, 3, 5])),
        ("fiesta-statistics/statistics.txt", {}, (780, 18, NAN)),
        ("fiesta-statistics/statistics.txt", dict(velocity="velocities[nm/s]"), (780, 18, NAN)),
    ],
)
def test_reported_tables(shared, name, options, expected):
    if isinstance(expected, str):
        with pytest.raises(jlens.InputError, match=expected):
            read_velocities(shared / "reports" / name, **options)
        return
    table = read_velocities(shared / "reports" / name, **options)
    for found, value in zip(
        (table.velocity * 1e3, table.error * 1e3, table.condition), expected, strict=True
    ):
        np.testing.assert_allclose(found, value, atol=0.5)


def test_three_tables_of_the_same_measurements_agree(shared):
    """The published mean is that of the movies' means, and its error is across movies."""
    data, where = shared / "data", {"ncd_nM": 1, "adp_uM": 0, "pi_uM": 0}
    published = read_velocities(data / "ncd_gliding_atp.csv")
    named = dict(velocity="speed_nm_s", error="sem_nm_s", condition="atp_uM")
    for table in (
        read_velocities(data / "ncd_gliding_conditions.csv", where=where, **named),
        read_velocities(data / "ncd_gliding_filaments.csv", where=where, track="movie", ignore="day"),
    ):
        for name in ("condition", "velocity", "error"):
            np.testing.assert_allclose(getattr(table, name), getattr(published, name), atol=6e-5)
