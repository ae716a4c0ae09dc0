"""Three tracks at 0.4, 0.5 and 0.9 µm/s, as each tracker writes them. A pixel is 0.1 µm and a frame 2 s."""

import numpy as np
import pytest

import jlens

SPEEDS, FRAMES = [0.4, 0.5, 0.9], [[0, 1, 2, 3, 4], [2, 3, 5], [7, 8]]
CALIBRATION = dict(pixel_size=0.1, frame_interval=2)


def lines(form, first=None, scale=1):
    """A row for each spot. `first` is the form of a track's first."""
    rows = []
    for track, (v, frames) in enumerate(zip(SPEEDS, FRAMES, strict=True)):
        for frame in frames:
            x, y = scale * (1 + 1.2 * v * frame), scale * (30 - 1.6 * v * frame)
            spot = dict(k=len(rows), track=track, frame=frame, t=2.0 * frame, x=x, y=y, v=v, i=len(rows) % 3)
            rows.append((first if first and frame == frames[0] else form).format(**spot) + "\n")
    return rows


def rows(*arguments, **options):
    return "".join(lines(*arguments, **options))


def tracks(form):
    return "".join(form.format(k=k, v=v, low=v / 2, high=2 * v, n=5 - k) + "\n" for k, v in enumerate(SPEEDS))


SPOT_KEYS = "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME,STD_INTENSITY_CH1\n"
SPOT_NAMES = "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame,Std ch1\n" * 2
SPOTS = SPOT_KEYS + SPOT_NAMES + ",,,(quality),(micron),(micron),(micron),(sec),,(counts)\n"
RAW_SPOTS = SPOTS.replace("micron", "pixel").replace("sec", "frame")
SPOT, RAW_SPOT = (
    "ID{k},{k},{track},{i},{x},{y},0.0,{t},{frame},{i}",
    "ID{k},{k},{track},1,{x},{y},0,{frame},{frame},2",
)
TRACKS = (
    "LABEL,TRACK_ID,NUMBER_SPOTS,TRACK_MEAN_SPEED,TRACK_MAX_SPEED,TRACK_STD_SPEED\n"
    "Label,Track ID,Number of spots in track,Track mean speed,Track max speed,Track std speed\n"
    "Label,ID,N spots,Mean sp.,Max speed,Std speed\n,,,(micron/sec),(micron/sec),(micron/sec)\n"
)
TRACK = tracks("Track_{k},{k},{n},{v},{high},{low}")
POINT = "{k},{track},{frame},{x},{y},{t},{i},NA,"
IMARIS = " \nStatistic\n ==================== \n"
FIESTA = "frame\ttime[s]\tx-position[nm]\ty-position[nm]\tz-position[nm]\tfit error of center[nm]\n"
FIESTA_ROW = "{frame}\t{t}\t{x}\t{y}\tNaN\t{i}"
TRACKPY = ",y,x,mass,size,ecc,signal,raw_mass,ep,frame,particle\n"
TRACKPY += rows("{k},{y},{x},9{k},1.{k},0.{k},{i},{k}5,0.1,{frame},{track}", scale=10)

TABLES = {
    "TrackMate's tracks": (TRACKS + TRACK, {}),
    "TrackMate's tracks, by a short name": (TRACKS + TRACK, dict(velocity="Mean sp.")),
    "TrackMate's tracks in lower case": (TRACKS.lower() + TRACK, {}),
    "TrackMate's old tracks": (TRACKS.split("\n")[0] + "\n" + TRACK, dict(unit="um/s")),
    "TrackMate's tracks in frames": (
        TRACKS.replace("sec", "frame") + TRACK, dict(frame_interval=1),
    ),
    "TrackMate's spots": (SPOTS + "".join(lines(SPOT)[::-1]) + "ID99,99,,1,5,5,0,0,0,1\n", {}),
    "TrackMate's spots in pixels": (RAW_SPOTS + rows(RAW_SPOT, scale=10), CALIBRATION),
    "TrackMate's old spots": (SPOT_KEYS + rows(SPOT) + "ID99,99,None,1,5,5,0,0,0,1\n", dict(unit="um/s")),
    "TrackMate's edges": (
        "LABEL,TRACK_ID,SPOT_SOURCE_ID,SPOT_TARGET_ID,LINK_COST,DIRECTIONAL_CHANGE_RATE,SPEED,EDGE_TIME\n"
        + "Label,Track ID,Source ID,Target ID,Cost,γ rate,Speed,Edge T\n" * 2
        + ",,,,(cost),(rad/sec),(micron/sec),(sec)\n"
        + rows("ID{k} → ID1{k},{track},{k},1{k},{i},NaN,{v},{t}"),
        {},
    ),
    "MTrackJ's tracks": (
        "Nr\tTID\tPoints\tSD I [val]\tMin v [µm/sec]\tMean v [µm/sec]\tSD v [µm/sec]\tSD α [deg]\n"
        + tracks("{k}\t{k}\t{n}\t{high}\t{low}\t{v}\t{low}\t{n}"),
        {},
    ),
    "MTrackJ's points": (
        "Nr,TID,PID,x [µm],y [µm],t [sec],I [val],D2R [µm],v [µm/sec],Δα [deg]\n"
        + rows(POINT + "{v},3", POINT + "NA,NA"),
        {},
    ),
    "Manual Tracking": (
        " ,Track n°,Slice n°,X,Y,Distance,Velocity,Pixel Value\n"
        + rows("{k},{track},{frame},{x},{y},{t},{v},{i}", "{k},{track},{frame},{x},{y},-1,-1,{i}"),
        dict(unit="µm/s"),
    ),
    "Imaris's tracks": (IMARIS + "Track Speed Mean,Unit,Category,ID,\n" + tracks("{v},um/s,Track,{k},"), {}),
    "Imaris's speeds": (
        IMARIS + "Value,Unit,Category,Time,TrackID,ID,\n" + rows("{v},um/s,Spot,{frame},100{track},{k},"), {},
    ),
    "Imaris's positions": (
        IMARIS + "Position X,Position Y,Position Z,Unit,Category,Collection,Time,TrackID,ID,\n"
        + rows("{x},0,{y},um,Spot,Position,{frame},100{track},{k},"),
        dict(frame_interval=2),
    ),
    "FIESTA's molecules": (
        rows(FIESTA_ROW, "\nMolecule {track} - a.tif - \n" + FIESTA + FIESTA_ROW, scale=1000), {},
    ),
    "FIESTA's filaments": (
        rows(FIESTA_ROW, "\nFilament {track} - a.tif - \ntrack data\n" + FIESTA + FIESTA_ROW, scale=1000)
        + rows("\ntracking details\n" + FIESTA + FIESTA_ROW + "\nx-position[nm]\ty-position[nm]\n1\t2\n3\t4"),
        {},
    ),
    "trackpy": (TRACKPY, CALIBRATION),
    "FAST": (
        "slide\texp\tfilename\tprotein\tpoints-filtered\ttop-vel-5\tp-stuck\tMVEL\tMVIS\tmean-length-all\n"
        + tracks("1\t{k}\tmovie_{k}\talpha\t{n}\t{high}\t{low}\t{v}\t{low}\t{n}"),
        dict(velocity="MVEL", unit="µm/s"),
    ),
    "movies that each have a track 1": (
        "movie,track,t (s),x (nm),y (nm)\n" + rows("{track},1,{t},{x},{y}", scale=1000),
        dict(ignore="movie"),
    ),
}  # fmt: skip


@pytest.mark.parametrize(("text", "options"), TABLES.values(), ids=TABLES)
def test_each_track_counts_once(read, text, options):
    table = read(text, **options)
    np.testing.assert_allclose(np.sort(table.samples[0]), SPEEDS)
    np.testing.assert_allclose([table.velocity, table.error], [[0.6], [np.sqrt(0.07 / 3)]])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (RAW_SPOTS + rows(RAW_SPOT), {}, "pixel_size .* and frame_interval"),
        (RAW_SPOTS + rows(RAW_SPOT), dict(unit="um/s"), "not calibrated"),
        (RAW_SPOTS + rows(RAW_SPOT), dict(pixel_size=0.1), "option frame_interval"),
        (TRACKS.replace("micron/sec", "pixel/frame") + TRACK, {}, "pixel_size and frame_interval"),
        (TRACKPY, {}, "pixel_size .* and frame_interval"),
        (TRACKPY, dict(unit="um/s"), "option frame_interval"),
        (SPOT_KEYS + rows(SPOT), {}, "has no unit"),
        (SPOTS + rows(SPOT), dict(pixel_size=0.1), "calibrated already"),
        (SPOTS + rows(SPOT), dict(unit="nm/s"), "is not in nm/s"),
        (SPOTS + rows(SPOT) + lines(SPOT)[1], {}, "line 15.*two spots"),
        (SPOTS + lines(SPOT)[0], {}, "needs two spots"),
        ("motor,track,t (s),x (nm)\n" + rows("m{track},{track},{t},{x}"), {}, "'motor' divides"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_gives_no_speed_is_named(read, text, options, message):
    with pytest.raises(jlens.InputError, match=message):
        read(text, **options)


def test_pixels_that_are_declared_to_be_micrometres_warn(read):
    with pytest.warns(jlens.JlensWarning, match="not calibrated.*pixel_size"):
        read(TRACKS.replace("micron/sec", "pixel/frame") + TRACK, unit="um/s")


def test_tracks_at_several_conditions(read):
    text = "ATP (µM),track,t (s),x (µm)\n5,1,0,0\n5,1,1,1\n5,2,0,9\n5,2,2,3\n50,1,0,0\n50,1,1,7\n"
    table = read(text)
    np.testing.assert_allclose([table.condition, table.velocity], [[5, 50], [2, 7]])
    assert "each of 3 tracks" in table.account
