"""A program that was written for the released jlens runs unchanged."""

import inspect
import json
import re

import pytest
from released import interface, program

RELEASED = json.loads(interface.FILE.read_text())
SIGNATURES = {name: entry for name, entry in RELEASED.items() if " " not in name}
FLAGS = {name: entry for name, entry in RELEASED.items() if " " in name}


@pytest.mark.filterwarnings("ignore::jlens.JlensWarning")
@pytest.mark.parametrize("name", program.CHECKS)
def test_the_released_program_runs(tmp_path, name):
    program.CHECKS[name](tmp_path)


def test_the_program_uses_every_name_and_flag():
    words = set(re.findall(r"--[\w-]+|\w+", inspect.getsource(program)))
    words |= {f"--{word}" for word in re.findall(r"(\w+)=", inspect.getsource(program.check_fitting))}
    wanted = {name.rpartition(".")[2] for name in SIGNATURES} | set(re.findall(r"--[\w-]+", " ".join(FLAGS)))
    assert len(wanted) > 140 and not wanted - words


def test_every_released_call_is_accepted_with_the_same_defaults():
    today = interface.signatures()
    for function, parameters in SIGNATURES.items():
        now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(today[function])}
        for place, (name, kind, default) in enumerate(parameters):
            if kind.startswith("VAR"):
                assert kind in [each for _, each, _ in now.values()], (function, name)
                continue
            assert name in now and now[name][1] in (kind, "POSITIONAL_OR_KEYWORD"), (function, name)
            assert kind == "KEYWORD_ONLY" or now[name][0] == place, (function, name)
            assert default in (None, now[name][2]), (function, name)
        added = now.keys() - {name for name, _, _ in parameters}
        assert all(now[name][2] or now[name][1].startswith("VAR") for name in added), function


def test_every_released_flag_is_read_as_it_was():
    today = interface.flags()
    for name, then in FLAGS.items():
        now = today[name]
        may_repeat = [then["reads"][0].replace("_StoreAction", "_AppendAction"), *then["reads"][1:]]
        assert now["reads"] in (then["reads"], may_repeat) and now["required"] <= then["required"], name
        assert now["choices"] is None or set(then["choices"] or [None]) <= set(now["choices"]), name
    commands = {name.split()[0] for name in FLAGS}
    added = [name for name in today.keys() - FLAGS.keys() if name.split()[0] in commands]
    assert not [name for name in added if today[name]["required"]]
