"""The keys of a deck's YAML files, and the fields of a model that they stand for."""

from jlens.geometry.boundaries import Sphere, Tube, Wall
from jlens.io.alens.config import REQUIRED

RUN_FILE, PROTEIN_FILE = "RunConfig.yaml", "ProteinConfig.yaml"
FILAMENT_FILE, MOTOR_FILE = "TubuleInitial.dat", "ProteinInitial.dat"
DECK_FILES = (RUN_FILE, PROTEIN_FILE, FILAMENT_FILE, MOTOR_FILE)

RUN_NUMBERS = {
    "dt": ("time_step", REQUIRED),
    "viscosity": ("viscosity", REQUIRED),
    "sylinderDiameter": ("filament_diameter", REQUIRED),
    "sylinderDiameterColRatio": ("collision_radius_ratio", 1.0),
    "sylinderLengthColRatio": ("collision_length_ratio", 1.0),
    "linkKappa": ("link_stiffness", 100.0),
    "linkGap": ("link_gap", 0.01),
    "conResTol": ("tolerance", 1e-5),
    "conMaxIte": ("max_iterations", 100_000),
}
"""Keys that are fields of `Model`, with their defaults."""
SPELLINGS = {"extendLinkKappa": "linkKappa", "extendLinkGap": "linkGap"}
RANDOM_FILAMENT_KEYS = ("sylinderNumber", "sylinderLength", "sylinderLengthSigma", "initOrient")
RANDOM_PLACE_KEYS = ("initBoxLow", "initBoxHigh", "initCircularX")
IDLE_KEYS = ("sylinderColBuf", "logLevel", "timerLevel", "thermEquilTime")
WHOLE_KEYS = (
    *("rngSeed", "sylinderNumber", "initPreSteps", "conMaxIte", "conSolverChoice", "logLevel", "timerLevel"),
    *("tag", "freeNumber", "lookupType", "lookupGrid"),
)
"""Those of either file that aLENS reads as integers."""
ONE_OR_THREE = ("bendLinkKappa", "tribendLinkKappa", "preferredCurvature")
RUN_KEYS: dict[str, tuple[type, int | None]] = {
    **{
        key: (int if key in WHOLE_KEYS else float, None)
        for key in (
            *RUN_NUMBERS,
            *SPELLINGS,
            *IDLE_KEYS,
            *("rngSeed", "timeTotal", "timeSnap", "KBT", "conSolverChoice", "initPreSteps"),
            *("sylinderNumber", "sylinderLength", "sylinderLengthSigma"),
        )
    },
    **dict.fromkeys(("simBoxLow", "simBoxHigh", "initBoxLow", "initBoxHigh", "initOrient"), (float, 3)),
    **dict.fromkeys(("monolayer", "sylinderFixed", "initCircularX", "ignoreLinkCollision"), (bool, None)),
    **dict.fromkeys(ONE_OR_THREE, (float, None)),
    "simBoxPBC": (bool, 3),
    "boundaries": (list, None),
}
"""The type of each, and the length if it is a list."""

PROTEIN_NUMBERS = {
    "freeLength": "rest_length",
    "kappa": "stiffness",
    "fstall": "stall_force",
    "lambda": "energy_factor",
    "rc": "capture_radius",
    "eps": "site_density",
    "PtoAPratio": "parallel_ratio",
    "vmax": "max_speed",
    "diffUnbound": "unbound_diffusivity",
    "diffBoundS": "single_diffusivity",
    "diffBoundD": "double_diffusivity",
    "Ka": "single_association",
    "Ke": "double_association",
    "ko_s": "single_off_rate",
    "ko_d": "double_off_rate",
}
PROTEIN_KEYS = (
    *PROTEIN_NUMBERS,
    *("tag", "vmaxAP", "vdrag", "walkOff", "fixedEnd0", "useBindVol", "lookupType", "lookupGrid"),
    *("freeNumber", "fixedLocationPerMT", "group_bind"),
)

BOUNDARIES = {
    "wall": (Wall, {"center": "center", "norm": "normal"}),
    "sphere": (Sphere, {"center": "center", "radius": "radius", "inside": "inside"}),
    "tube": (Tube, {"center": "center", "axis": "axis", "radius": "radius", "inside": "inside"}),
}
"""Each type's class, and the field of each of its keys."""
