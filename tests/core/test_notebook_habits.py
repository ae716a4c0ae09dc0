"""Tables with units, and warnings and errors at the caller's line."""

import inspect
import re

import jax
import pytest
from small_deck import FIXTURES

import jlens


def rows(own):
    lines = re.findall(r"<tr>(.*?)</tr>", own._repr_html_())
    return {cells[0]: cells[1:] for cells in (re.findall(r">([^<]*)</t[dh]>", line) for line in lines)}


def test_a_model_and_a_state_show_paths_values_and_units():
    model, state = jlens.scenarios.gliding(time_step=0.002)
    assert rows(model)["time_step"] == ["0.002", "s", ""]
    assert rows(model)["motors.max_speed"] == ["0, 1", "0, 0", "µm/s"]
    assert "motors.step_size" not in rows(model)
    assert rows(state)["filaments.center"][1:] == ["µm", "2 × 3"]


def test_each_path_in_a_table_can_be_read():
    model, state = jlens.load(FIXTURES / "small.cym")
    assert rows(model)["walker.unloaded_speed"][1] == "µm/s"
    for own in (model, state, *jlens.scenarios.actomyosin(5)):
        assert all(own.get(path) is not None for path in rows(own).keys() - {"path"})


def test_a_batch_and_tracers_have_tables_too():
    model, state = jlens.scenarios.gliding()
    batch = jlens.stack([model, model.replace(viscosity=0.5)])
    assert rows(batch)["viscosity"] == ["1, 0.5", "pN·s/µm²", "2"]
    seen = []
    jax.eval_shape(lambda *both: seen.extend(map(rows, both)), model, state)
    assert seen[0]["viscosity"][0] == seen[1]["time"][0] == "?"


def test_a_warning_from_deep_inside_points_at_the_call():
    with pytest.warns(jlens.JlensWarning, match="With a time step") as caught:
        jlens.scenarios.gliding(time_step=10.0)
    line = inspect.currentframe().f_lineno - 1
    assert {(own.filename, own.lineno) for own in caught} == {(__file__, line)}


def test_a_notebook_shows_an_error_with_the_users_lines_alone():
    with pytest.raises(jlens.InputError) as caught:
        jlens.System(1.0).add_rods(2, length="long")
    place, message = caught.value._render_traceback_()
    assert __file__ in place and 'length="long"' in place
    assert message == f"InputError: {caught.value}"
