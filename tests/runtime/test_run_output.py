import errno
import threading
import xml.etree.ElementTree as ET

import numpy as np
import pytest
import small_deck
from small_deck import assert_same, contents

import jlens
from jlens import InputError
from jlens.io import output
from jlens.io.alens.dat import read_filaments


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    return out, small_deck.run(out, every=1)


def read_vtk(path):
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLPPolyDataReader()
    to_numpy = pytest.importorskip("vtkmodules.util.numpy_support").vtk_to_numpy
    reader.SetFileName(str(path))
    reader.Update()
    data = reader.GetOutput()
    assert 2 * data.GetNumberOfLines() == data.GetNumberOfPoints()
    found = {"ends": to_numpy(data.GetPoints().GetData()).reshape(-1, 2, 3)}
    for group in (data.GetPointData(), data.GetCellData()):
        found |= {
            group.GetArrayName(k): to_numpy(group.GetArray(k)) for k in range(group.GetNumberOfArrays())
        }
    return found


def test_output_changes_nothing_in_the_result(finished):
    assert_same(finished[1], small_deck.run(every=1))


def test_the_summary_has_a_row_for_the_start_and_for_each_frame(finished):
    out, (_, trace) = finished
    table = np.genfromtxt(out / "summary.csv", delimiter=",", names=True)
    assert ",".join(table.dtype.names).startswith(
        "step,time,unbound,singly_bound,doubly_bound,contact_pressure,tether_pressure,solver_iterations"
    )
    np.testing.assert_allclose(table["time"], table["step"] * 1e-4)
    assert table["step"].tolist() == table["frame"].tolist() == list(range(41))
    assert table[0].tolist()[2:5] == (1, 3, 2)
    for name in table.dtype.names[2:8]:
        np.testing.assert_allclose(table[name][1:], getattr(trace, name), rtol=1e-9)


def test_dat_frames_have_the_count_the_time_and_centres_in_the_box(finished):
    out, (state, _) = finished
    path = out / "result/result0-399/SylinderAscii_40.dat"
    assert path.read_text().split("\n")[:2] == ["6", "0.004"]
    wrapped = np.array(state.filaments.plus_end)
    wrapped[[0, 4], 0] -= 2
    np.testing.assert_allclose(read_filaments(path).plus_end, wrapped, atol=1e-9)


def test_vtk_reads_the_frames(finished):
    out, (state, trace) = finished
    rods, motors, rows = (
        read_vtk(out / f"result/result0-399/{kind}_40.pvtp") for kind in ("Sylinder", "Protein", "ConBlock")
    )
    filaments = state.filaments
    fields = {"gid": "id", "group": "group", "radius": "radius", "length": "length", "vel": "velocity"}
    for name, field in {**fields, "omega": "angular_velocity"}.items():
        np.testing.assert_allclose(rods[name], getattr(filaments, field), rtol=1e-6)
    np.testing.assert_allclose(
        np.diff(rods["ends"], axis=1)[:, 0], filaments.plus_end - filaments.minus_end, atol=1e-12
    )
    assert (rods["endLabel"].tolist(), motors["tag"].tolist()) == ([0, 1] * 6, [4, 4, 4, 4, 1, 1])
    assert motors["idBind"].tolist() == np.append(filaments.id, -1)[state.motors.filament].ravel().tolist()
    # Forces between filaments cancel, which leaves the wall's.
    wall = rows["gamma"][rows["oneSide"] == 1].sum()
    np.testing.assert_allclose(rods["force"].sum(axis=0), [0, 0, wall], atol=1e-5)
    assert np.abs(rods["force"]).max() > 0.01
    assert rows["bilateral"].sum() == trace.doubly_bound[-1] + 1


def test_the_rows_stresses_add_up_to_the_step_s(tmp_path):
    # A file's rows are measured after the move and a trace's before it, so the move is made tiny.
    model = small_deck.system()[0].replace(time_step=1e-8, brownian_energy=0)
    trace = small_deck.run(tmp_path, 1, 1, model=model).trace
    rows = read_vtk(tmp_path / "result/result0-399/ConBlock_1.pvtp")
    stress = rows["Stress"][rows["bilateral"] == 1].sum(axis=0).reshape(3, 3) / float(model.space.volume)
    assert np.abs(stress).max() > 1e-3
    np.testing.assert_allclose(stress, trace.tether_stress[0], atol=1e-4 * np.abs(stress).max())


def test_frames_fill_one_folder_after_another_and_are_listed(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "FRAMES_PER_FOLDER", 3)
    small_deck.run(tmp_path, formats=["vtk"])
    listed = [entry.attrib for entry in ET.parse(tmp_path / "result/Proteinpvtp.pvd").iter("DataSet")]
    assert listed[2:4] == [
        {"timestep": "0.002", "file": "result0-2/Protein_2.pvtp"},
        {"timestep": "0.003", "file": "result3-5/Protein_3.pvtp"},
    ]
    assert [(tmp_path / "result" / entry["file"]).exists() for entry in listed] == [True] * 5
    assert not [*tmp_path.rglob("*.dat"), *tmp_path.rglob("*.npz")]


def test_earlier_results_are_replaced_only_when_asked(tmp_path):
    small_deck.run(tmp_path / "a")
    before = contents(tmp_path / "a")
    with pytest.raises(InputError, match="earlier run"):
        small_deck.run(tmp_path / "a")
    with pytest.raises(InputError, match="viscosity"):
        small_deck.run(tmp_path / "a", model=small_deck.system()[0].replace(viscosity=-1), overwrite=True)
    assert contents(tmp_path / "a") == before
    small_deck.run(tmp_path / "a", steps=10, overwrite=True)
    small_deck.run(tmp_path / "b", steps=10)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert jlens.load_checkpoint(tmp_path / "a").state.step == 10


def test_the_loop_runs_ahead_of_a_slow_disk_but_not_far(tmp_path, monkeypatch):
    captured, leads, second = [], [], threading.Event()
    capture, write = output.OutputFolder.capture, output.OutputFolder.write

    def counting(self, number, *rest):
        captured.append(number)
        if number == 1:
            second.set()
        return capture(self, number, *rest)

    def slow(self, model, frame):
        assert second.wait(60), "the loop waited for the first frame to be written"
        write(self, model, frame)
        leads.append(captured[-1] - frame.number)

    monkeypatch.setattr(output.OutputFolder, "capture", counting)
    monkeypatch.setattr(output.OutputFolder, "write", slow)
    small_deck.run(tmp_path, every=2)
    assert len(leads) == 21
    assert 1 <= max(leads) <= 2


@pytest.mark.parametrize("victim", ["ProteinAscii_3.dat", "frame_2.npz", "RunConfig.yaml"])
def test_a_full_disk_is_explained_and_the_run_can_be_resumed(tmp_path, monkeypatch, victim):
    opener = type(tmp_path).open

    def full(path, *arguments, **options):
        if victim in path.name:
            raise OSError(errno.ENOSPC, "No space left on device")
        return opener(path, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(type(tmp_path), "open", full)
        with pytest.raises(OSError, match=f"{victim}: No space left on device. Make room.*--resume"):
            small_deck.run(tmp_path / "a", checkpoint_every=15)
    assert_same(small_deck.run(tmp_path / "a", resume=True), small_deck.run(tmp_path / "b"))
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formats": ["hdf5"]}, "formats are dat, vtk, trajectory"),
        ({"checkpoint_every": 0}, "checkpoint_every must be a whole number, at least 1"),
        ({"resume": True, "overwrite": True}, "not both"),
        ({"allow_changes": True}, "only in a run that resumes"),
        ({"steps": -1}, "steps must be"),
    ],
)
def test_a_refused_run_leaves_nothing(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        small_deck.run(tmp_path / "a", **options)
    assert not (tmp_path / "a").exists()
