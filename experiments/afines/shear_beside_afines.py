"""The energy of one sheared network, in jlens and in AFINES from the same start, with no thermal motion.

Links are a tenth as stiff as the paper's, so that AFINES can take steps of 10 µs. With `--afines` it runs
here, and otherwise its recorded energies stand in.
"""

import argparse
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment

FILAMENTS, LINKS, STRETCH, BENDING, REST = 80, 15, 100.0, 17 * 0.00411, 0.15
STRAINS = np.array([0.1, 0.2, 0.3, 0.4, 0.5])
RECORDED = {1.0: [2.094, 7.648, 18.20, 37.04, 68.10], 20.0: [5.136, 24.17, 76.98, 184.4, 363.5]}
"""pN·µm for each stiffness of the crosslinks in pN/µm, from AFINES at commit 73a195f."""


class Shear(Experiment):
    def parser(self, description: str | None) -> argparse.ArgumentParser:
        parser = super().parser(description)
        parser.add_argument("--afines", type=Path, metavar="PROGRAM", help="AFINES's executable")
        return parser


experiment = Shear(__file__, __doc__)
step = experiment.size(full=2.5e-4, check=1e-3)


def write_start(model: jlens.Model, state: jlens.State, folder: Path) -> None:
    """In AFINES's files the box is about the origin, and a filament's beads begin at its plus end."""
    rods, edge = state.filaments, float(model.space.size[0])

    def wrapped(points: Any) -> np.ndarray:
        return np.asarray(points)[..., :2] % edge - edge / 2

    ends = [np.asarray(end).reshape(FILAMENTS, LINKS, 3) for end in (rods.minus_end, rods.plus_end)]
    beads = wrapped(np.concatenate([ends[0], ends[1][:, -1:]], axis=1)[:, ::-1]).reshape(-1, 2)
    rows = np.column_stack([beads, np.full(len(beads), 0.5), np.arange(len(beads)) // (LINKS + 1)])
    np.savetxt(folder / "actins.txt", rows, "%.12g", "\t")
    heads, (chain, segment) = wrapped(state.head_positions(model)), np.divmod(state.motors.filament, LINKS)
    between = (heads[:, 1] - heads[:, 0] + edge / 2) % edge - edge / 2
    rows = np.column_stack([heads[:, 0], between, chain, LINKS - 1 - segment])
    np.savetxt(folder / "crosslinks.txt", rows, "%.12g", "\t")


def in_afines(model: jlens.Model, state: jlens.State, stiffness: float) -> np.ndarray:
    folder, edge = experiment.out / f"afines-{stiffness:g}", float(model.space.size[0])
    folder.mkdir(exist_ok=True)
    write_start(model, state, folder)
    keys = dict(xrange=edge, yrange=edge, bnd_cnd="LEES-EDWARDS", viscosity=1e-3, temperature=1e-12)
    keys |= dict(actin_in="actins.txt", p_motor_in="crosslinks.txt", a_motor_density=0, p_motor_density=0)
    keys |= dict(link_stretching_stiffness=STRETCH, polymer_bending_modulus=BENDING, static_cl_flag="true")
    keys |= dict(p_motor_stiffness=stiffness, p_motor_length=REST, p_m_kon=0, p_m_koff=0, p_m_kend=0)
    keys |= dict(diff_strain_flag="true", time_of_dstrain=0, d_strain_pct=1e-4, n_bw_shear=10)
    keys |= dict(dt=1e-5, tfinal=0.50002, nframes=5, nmsgs=1, myseed=1, quad_off_flag="true")
    (folder / "config.cfg").write_text("".join(f"{key}={value}\n" for key, value in keys.items()), "utf-8")
    command = [experiment.options.afines.resolve(), "-c", "config.cfg"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)

    def spans(name: str) -> np.ndarray:
        blocks = (folder / "txt_stack" / name).read_text("utf-8").split("t = ")[2:]
        return np.array([np.loadtxt(block.splitlines()[1:], usecols=(2, 3)) @ [1, 1j] for block in blocks])

    links = spans("links.txt").reshape(-1, FILAMENTS, LINKS)
    stretching = STRETCH * np.sum((np.abs(links) - 1) ** 2, axis=(1, 2))
    bending = BENDING * np.sum(np.angle(links[..., 1:] / links[..., :-1]) ** 2, axis=(1, 2))
    return (stretching + bending + stiffness * np.sum((np.abs(spans("pmotors.txt")) - REST) ** 2, axis=1)) / 2


def energy(model: jlens.Model, state: jlens.State) -> Any:
    return jlens.analysis.strain_energy(model, state).total


numbers, figure = {}, Figure(figsize=(5.5, 4), layout="constrained")
axes, every = figure.subplots(), round(STRAINS[0] / step)
for k, (stiffness, recorded) in enumerate(RECORDED.items()):
    model, state = jlens.scenarios.sheared_network(FILAMENTS, crosslinker_stiffness=stiffness, time_step=step)
    # AFINES has a spring in each link and drag on each bead. Here they are in each joint and on each segment.
    model = model.replace(
        {"chains.stretch_modulus": STRETCH}, brownian_energy=0, viscosity=1e-3 * (LINKS + 1) / LINKS
    )
    ours = jlens.run(model, state, 0, every * len(STRAINS), every, energy, progress=False).trace
    theirs = in_afines(model, state, stiffness) if experiment.options.afines else np.array(recorded)
    slopes = [np.polyfit(np.log(STRAINS), np.log(values), 1)[0] for values in (ours, theirs)]
    numbers[stiffness] = {"jlens": ours, "afines": theirs, "exponents": slopes}
    experiment.claim(
        f"{stiffness:g} pN/µm: the energy is {(ours / theirs).round(2)} of AFINES's, within 15%",
        np.abs(ours / theirs - 1) < 0.15,
    )
    experiment.claim(
        f"{stiffness:g} pN/µm: its exponent is {slopes[0]:.2f}, within 0.15 of {slopes[1]:.2f}",
        abs(slopes[0] - slopes[1]) < 0.15,
    )
    axes.loglog(STRAINS, ours, f"C{k}-", label=f"jlens, {stiffness:g} pN/µm")
    axes.loglog(STRAINS, theirs, f"C{k}o", label="AFINES")
axes.set(xlabel="strain", ylabel="energy (pN·µm)")
axes.legend()
experiment.finish(numbers, figure)
