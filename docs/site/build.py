"""Build the site into the folder that is given. Any warning is an error."""

import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import main

with tempfile.TemporaryDirectory() as scratch:
    (source := Path(scratch, "source")).mkdir()
    options = ["-q", "-W", "-n", "-c", str(Path(__file__).parent), "-d", str(Path(scratch, "trees"))]
    sys.exit(main([*options, str(source), sys.argv[1]]))
