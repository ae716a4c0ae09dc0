"""The deck in `fixtures/deck`, which the tests of files share so that its step compiles once."""

import functools
import shutil
from pathlib import Path

import jax
import numpy as np

import jlens

FIXTURES = Path(__file__).parent / "fixtures"
DECK = FIXTURES / "deck"


@functools.cache
def system():
    return jlens.load(DECK)


def run(out=None, steps=40, every=10, *, model=None, key=3, **options):
    given, state = system()
    return jlens.run(model or given, state, key, steps, every, out=out, progress=False, **options)


def copy(folder, name=None, old="", new=""):
    """The deck in `folder`, with the first `old` in the file `name` replaced by `new`."""
    shutil.copytree(DECK, folder, dirs_exist_ok=True)
    if name:
        text = (folder / name).read_text("utf-8")
        assert old in text
        (folder / name).write_text(text.replace(old, new, 1), "utf-8")
    return folder


def contents(folder):
    """Every file's bytes, apart from checkpoints, in which Orbax notes the time."""
    files = (path for path in folder.rglob("*") if path.is_file() and "checkpoints" not in path.parts)
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def assert_same(a, b, tolerance=0):
    assert jax.tree.structure(a) == jax.tree.structure(b)
    for (path, x), y in zip(jax.tree.leaves_with_path(a), jax.tree.leaves(b), strict=True):
        assert (x.dtype, x.shape) == (y.dtype, y.shape), path
        np.testing.assert_allclose(np.float64(x), np.float64(y), rtol=0, atol=tolerance, err_msg=str(path))


def read_vtk(path):
    """A `.pvtp` or `.vtp` file's arrays as VTK reads them, with `ends` and point arrays `[lines, 2, ...]`."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader, vtkXMLPPolyDataReader

    reader = vtkXMLPPolyDataReader() if path.suffix == ".pvtp" else vtkXMLPolyDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    data = reader.GetOutput()
    lines, found = (
        data.GetNumberOfLines(),
        {"ends": vtk_to_numpy(data.GetPoints().GetData()).reshape(-1, 2, 3)},
    )
    for group, shape in ((data.GetPointData(), (lines, 2)), (data.GetCellData(), (lines,))):
        for k in range(group.GetNumberOfArrays()):
            values = vtk_to_numpy(group.GetArray(k))
            found[group.GetArrayName(k)] = values.reshape(shape + values.shape[1:])
    return found
