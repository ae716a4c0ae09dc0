"""`jlens fit`."""

import argparse
from pathlib import Path
from typing import Any

from jlens.errors import InputError

_TABLE_OPTIONS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "velocity": ("COLUMN", "the heading of the velocities; repeat for replicates", {"action": "append"}),
    "error": ("COLUMN", "the heading of their errors", {}),
    "condition": ("COLUMN", "the heading of what the experiment varies", {}),
    "count": ("COLUMN", "the heading of the number of filaments behind each row", {}),
    "track": ("COLUMN", "the heading of the tracks, whose rows are averaged first", {}),
    "ignore": ("COLUMN", "pass over this column, and pool its rows; may be repeated", {"action": "append"}),
    "unit": ("UNIT", "of the velocities, such as nm/s, if the heading has none", {}),
    "pixel_size": ("MICROMETRES", "for a table in pixels", {"type": float}),
    "frame_interval": ("SECONDS", "for a table in frames", {"type": float}),
    "decimal": ("MARK", "the decimal mark, a point or a comma", {}),
    "sheet": ("NAME", "of an Excel workbook", {}),
    "table": ("NUMBER", "of several in one file, or its title; repeat to pool", {"action": "append"}),
}


def register(commands: Any) -> None:
    summary = "fit motor parameters to a table of velocities"
    command = commands.add_parser("fit", help=summary, description=f"{summary.capitalize()}.")
    command.set_defaults(command=_fit)
    add = command.add_argument
    names = ["gliding", "self-straining", "force-clamp"]
    add("assay", choices=[*names, "self_straining", "force_clamp"], metavar="assay", help=", ".join(names))
    add("data", type=Path, nargs="+", metavar="DATA", help="CSV, TSV or Excel tables, fitted together")
    add("--fit", required=True, metavar="NAME,...", help="the parameters to fit, such as max_speed")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for fit.json and fit.png")
    for option, form, text in (
        ("--start", "NAME=VALUE", "the first value of a fitted parameter"),
        ("--set", "NAME=VALUE", "hold another parameter at a value; for a fitted one, as --start"),
        ("--bounds", "NAME=LOW:HIGH", "keep a fitted parameter in a range"),
        ("--assay", "NAME=VALUE", "a setting of the assay, such as time_step=5e-4 or law=curved"),
    ):
        add(option, action="append", default=[], dest=f"{option[2:]}_list", metavar=form, help=text)
    add("--replicas", type=int, metavar="N", help="runs at each condition (default: the assay's)")
    add("--seed", type=int, default=0, metavar="S", help="the random seed (default: %(default)s)")
    add(
        "--error-floor",
        type=float,
        default=0.01,
        metavar="SHARE",
        help="of the largest speed (default: %(default)s)",
    )
    add("--checkpoint", action="store_true", help="save progress in DIR/checkpoints")
    add("--resume", action="store_true", help="continue from there")
    add("--quiet", action="store_true", help="show no progress")
    table = command.add_argument_group("where a table is ambiguous")
    for name, (form, text, kind) in _TABLE_OPTIONS.items():
        flags = dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"])  # Errors spell it as Python does.
        table.add_argument(*flags, metavar=form, help=text, **kind)
    table.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep only these rows; repeat to pool",
    )


def _pairs(option: str, settings: list[str]) -> list[tuple[str, str]]:
    pairs = [setting.rpartition("=")[::2] for setting in settings]
    for setting, (name, value) in zip(settings, pairs, strict=True):
        if not name or not value:
            raise InputError(f"{option} takes NAME=VALUE, not {setting!r}")
    return [(name.strip(), value.strip()) for name, value in pairs]


def _number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option} needs a number, not {text!r}") from None


def _fit(options: argparse.Namespace) -> None:
    import inspect
    import re

    from jlens import assays
    from jlens.fitting.optimise import fit
    from jlens.io.tables.reader import read_velocities

    where: dict[str, list[str]] = {}
    for column, value in _pairs("--where", options.where):
        where.setdefault(column, []).append(value)
    table = {name: getattr(options, name) for name in _TABLE_OPTIONS}
    data = [read_velocities(path, where=where, **table) for path in options.data]
    print(*data, sep="\n", flush=True)

    make, settings = getattr(assays, options.assay.replace("-", "_")), {}
    known = inspect.signature(make).parameters
    for name, text in _pairs("--assay", options.assay_list):
        if name not in known:
            raise InputError(f"the {options.assay} assay has no setting {name!r}; it has {', '.join(known)}")
        default = known[name].default
        number = text if isinstance(default, str) else _number(f"--assay {name}", text)
        settings[name] = int(number) if isinstance(number, float) and number.is_integer() else number

    # A comma within brackets belongs to a path.
    names = [name.strip() for name in re.split(r",(?![^\[]*\])", options.fit) if name.strip()]
    start, held = (
        {name: _number(f"{option} {name}", text) for name, text in _pairs(option, given)}
        for option, given in (("--start", options.start_list), ("--set", options.set_list))
    )
    bounds = {
        name: [_number(f"--bounds {name}", end) for end in text.split(":")]
        for name, text in _pairs("--bounds", options.bounds_list)
    }
    options.out.mkdir(parents=True, exist_ok=True)  # Better to fail now than after the fit.
    result = fit(
        make(**settings),
        data,
        names,
        start={name: held[name] for name in names if name in held} | start,
        fixed={name: value for name, value in held.items() if name not in names},
        bounds=bounds,
        key=options.seed,
        replicas=options.replicas,
        error_floor=options.error_floor,
        checkpoint=options.out / "checkpoints" if options.checkpoint or options.resume else None,
        resume=options.resume,
        progress=not options.quiet,
    )
    result.save(options.out)
    print(f"{result}\nWrote fit.json and fit.png to {options.out}")
