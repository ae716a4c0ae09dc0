"""Run the code of `docs/gallery.md`, and save each picture where the page looks for it."""

import re
from pathlib import Path

from PIL import Image

DOCS, scope = Path(__file__).parents[1], {}
page = (DOCS / "gallery.md").read_text("utf-8")
for code, name in re.findall(r"```python\n(.*?)```\s+(?:!\[[^]]*\]\(([^)]*)\))?", page, re.DOTALL):
    exec(code, scope)
    if name:
        (DOCS / name).parent.mkdir(exist_ok=True)
        scope["picture"].savefig(DOCS / name)
        Image.open(DOCS / name).convert("RGB").quantize(128).save(DOCS / name, optimize=True)
