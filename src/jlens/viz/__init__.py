"""Pictures, movies and an interactive 3D view. `docs/pictures.md` has examples.

Each function takes a run's folder, a trajectory, or a model and its states, and these options:

Options:
    color: of the filaments. `"polarity"`, `"order"`, `"polar_order"`, `"force"`, `"contact_force"`, one
        number for each whole filament or for each segment, or a function `f(model, state)` that gives those.
    limits, cmap: the values at the ends of the colour scale, and a Matplotlib colour map.
    motors: `"bound"`, `"all"` or `"none"`.
    angle: `(azimuth, elevation)` of the camera in degrees, or the axis `"x"`, `"y"` or `"z"` to look along.
    region: the part to show, such as `{"z": (1.0, 1.5)}`, in µm. It may reach past a periodic face.
    background: a Matplotlib colour.
"""

from jlens.viz.movies import movie
from jlens.viz.page import view
from jlens.viz.pictures import snapshot

__all__ = ["movie", "snapshot", "view"]
