"""Run the tutorials that are named, or all, and store their outputs without progress bars."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[2] / "notebooks"

os.environ["TQDM_DISABLE"] = "1"
paths = [FOLDER / f"{name}.ipynb" for name in sys.argv[1:]] or sorted(FOLDER.glob("*.ipynb"))
with tempfile.TemporaryDirectory() as scratch:
    shutil.copytree(FOLDER, scratch, dirs_exist_ok=True)
    for path in sorted(paths, key=lambda path: path.stem != "first_simulation"):  # Another reads its frames.
        notebook, resources = nbformat.read(path, as_version=4), {"metadata": {"path": scratch}}
        NotebookClient(notebook, timeout=3600, record_timing=False, resources=resources).execute()
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            cell.outputs = [
                own for own in cell.outputs if own.get("name") != "stderr" or "Warning" in own.text
            ]
        nbformat.write(notebook, path)
        print(f"Ran {path.name}", flush=True)
