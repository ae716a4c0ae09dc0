"""Run the tutorials that are named, or all, and store their outputs without progress bars."""

import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[2] / "notebooks"


def is_progress(output: nbformat.NotebookNode) -> bool:
    is_widget = any("widget" in kind for kind in output.get("data", ()))
    return is_widget or (output.get("name") == "stderr" and "JlensWarning" not in output.text)


paths = [FOLDER / f"{name}.ipynb" for name in sys.argv[1:]] or sorted(FOLDER.glob("*.ipynb"))
with tempfile.TemporaryDirectory() as scratch:
    shutil.copytree(FOLDER, scratch, dirs_exist_ok=True)
    for path in sorted(paths, key=lambda path: path.stem != "first_simulation"):  # Another reads its frames.
        notebook, resources = nbformat.read(path, as_version=4), {"metadata": {"path": scratch}}
        NotebookClient(
            notebook, timeout=3600, record_timing=False, store_widget_state=False, resources=resources
        ).execute()
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            cell.outputs = [own for own in cell.outputs if not is_progress(own)]
        nbformat.write(notebook, path)
        print(f"Ran {path.name}", flush=True)
