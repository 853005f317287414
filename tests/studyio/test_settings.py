from typing import Literal

import pytest

from studyio.errors import UserError
from studyio.settings import Settings, validate, with_overrides


class Phase(Settings):
    duration_s: float
    colour: Literal["red", "green"] = "red"


class Plan(Settings):
    seed: int = 0
    phases: tuple[Phase, ...] = ()


def test_a_wrong_key_names_the_nearest_right_one():
    with pytest.raises(
        UserError, match=r"plan.toml: unknown key 'phases.1.duraton_s'. Did you mean 'duration_s'"
    ):
        validate(Plan, {"phases": [{"duraton_s": 1}]}, "plan.toml")


def test_a_list_that_the_shell_has_unquoted_is_told_how_to_write_it():
    with pytest.raises(UserError, match=r"'phases' is '\[a,b\]'. It takes a list.*single quotes"):
        validate(Plan, with_overrides({}, ["phases=[a,b]"]), "plan.toml")


def test_letter_case_does_not_matter():
    plan = validate(Plan, {"Phases": [{"DURATION_S": 1, "Colour": "Green"}]}, "plan.toml")
    assert plan.phases == (Phase(duration_s=1, colour="green"),)


def test_overrides_reach_into_tables_and_leave_the_rest():
    values = {"model": {"width": 1, "depth": 2}}
    changed = with_overrides(values, ["model.width=[3, 4]", "name=two words"])
    assert changed == {"model": {"width": [3, 4], "depth": 2}, "name": "two words"}
    assert values == {"model": {"width": 1, "depth": 2}}
