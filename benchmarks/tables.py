"""CPU seconds that `jlens.read_velocities` takes for simulated tables. The argument is the number of rows."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from jlens import read_velocities

rows = int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**6
random, index = np.random.default_rng(0), np.arange(rows)
speed, length = random.normal(700, 90, rows), random.uniform(1, 9, rows)
track, frame = index // 50, index % 50
others = random.uniform(0, 999, (8, rows))

SPOTS = (
    "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME,RADIUS,VISIBILITY,"
    + ",".join(f"{kind}_INTENSITY_CH1" for kind in ("MEAN", "MEDIAN", "MIN", "MAX", "TOTAL", "STD"))
    + "\n,,,(quality),(micron),(micron),(micron),(sec),,(micron),"
    + ",(counts)" * 6
)
TABLES = {
    "filaments": ("filament,load (pN),length (µm),speed (nm/s)", "%d,%d,%.9f,%.1f"),
    "filaments, decimal commas": ("filament;load (pN);length (µm);speed (nm/s)", "%d;%d;%.9f;%.1f"),
    "TrackMate spots": (SPOTS, "ID%d,%d,%d,%.6f,%.12f,%.12f,0.0,%.1f,%d,0.5,1" + ",%.6f" * 6),
}
filaments = [index, index % 7, length, speed]
spots = [index, index, track, others[0], 0.35 * frame + length / 1e3, length / 1e3, frame / 2, frame]

with tempfile.TemporaryDirectory() as folder:
    for name, (header, form) in TABLES.items():
        columns = [*spots, *others[2:]] if "spots" in name else filaments
        text = "\n".join([header, *(form % row for row in zip(*(c.tolist() for c in columns), strict=True))])
        path = Path(folder) / "table.csv"
        path.write_text(text.replace(".", ",") if "commas" in name else text, "utf-8")
        start = time.process_time()
        found = read_velocities(path)
        seconds, size = time.process_time() - start, path.stat().st_size / 1e6
        print(f"{name}: {rows:,} rows, {size:.0f} MB, {seconds:.2f} s, {found.velocity.mean():.3f} µm/s")
