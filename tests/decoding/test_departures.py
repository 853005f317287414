import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from decoding.departures import UNSORTED, additions_of, departures, published_method
from decoding.recipe import Recipe, built_in_recipes, load_recipe
from decoding.recipe_listing import departure_tables, list_recipes, list_settings
from studyio.files import read_json
from studyio.settings import flattened

ROOT = Path(__file__).parents[2]
FROM_A_PAPER = departures().published_recipes


def names(recipe, size="small", *overrides):
    return [each.name for each in additions_of(load_recipe(recipe, size, overrides))]


def values(recipe, size):
    return flattened(load_recipe(recipe, size).model_dump(mode="json", exclude={"size"}))


@pytest.mark.parametrize("name", built_in_recipes())
def test_every_setting_in_which_small_differs_from_paper_is_sorted(name):
    if name not in FROM_A_PAPER:
        assert values(name, "small") == values(name, "scaled") == values(name, "paper")
        assert published_method(load_recipe(name)) is None
        return
    method = published_method(load_recipe(name))
    unsorted = [each.name for each in method.additions if each.why == UNSORTED]
    assert not unsorted, "Sort these in decoding/recipes/_departures.toml"
    assert method.recipe == name and method.citation


@pytest.mark.parametrize("name", FROM_A_PAPER)
def test_scaled_is_the_published_method_at_its_full_depth(name):
    assert names(name, "scaled") == names(name, "paper") == []
    cuts = published_method(load_recipe(name, "scaled")).cuts
    assert "the width of the layers" in cuts or name == "ctc"
    assert "the number of layers" not in cuts
    assert not published_method(load_recipe(name, "paper")).cuts


def test_every_sorted_setting_exists():
    declared = departures()
    for entry in (*declared.cuts, *declared.choices, *declared.additions):
        keys = {key for name in declared.recipes_of(entry) for key in values(name, "paper")}
        for setting in (*entry.settings, *entry.also):
            assert any(f"{key}.".startswith(f"{setting}.") for key in keys), (entry.name, setting)
    assert all(entry.why for entry in declared.additions)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from(FROM_A_PAPER), st.data())
def test_the_flags_of_some_additions_turn_off_those_and_no_others(name, data):
    additions = additions_of(load_recipe(name))
    is_off = [data.draw(st.booleans()) for _ in additions]
    overrides = [item for each, off in zip(additions, is_off, strict=True) if off for item in each.off]
    kept = [each.name for each, off in zip(additions, is_off, strict=True) if not off]
    assert names(name, "small", *overrides) == kept


@pytest.mark.parametrize(
    ("recipe", "overrides", "wanted"),
    [
        ("ets", ["options.matching=0.5"], ["template matching"]),
        ("ctc", ["Options.Augmentation.Noise=0.1"], ["data augmentation"]),
        ("ctc", ["cleaning.high_hz=30"], ["cleaning.high_hz = 30"]),
        ("ctc", ["features.kpca=0"], ["features.kpca = 0"]),
        ("ctc", ["features.kind=raw"], ["features.kind = raw"]),
        ("ets", ["options.feedback=false"], ["options.feedback = false"]),
        ("vlaai-mel", ["options.components=4"], ["canonical components"]),
        # The papers' own variations, cuts in size, and the choice of data.
        ("ctc", ["features.kind=fractal", "features.kpca=0"], []),
        ("rnnt", ["features.kind=wavelet", "features.kpca=50"], []),
        ("attention", ["cleaning.channels=t8,t7", "features.kpca=0"], []),
        ("ctc-gan-features", ["options.variant=plain"], []),
        ("fesde", ["options.configuration=vanilla"], []),
        ("vlaai", ["target.kind=mel", "target.floor=0.001"], []),
        (
            "ctc",
            ["options.units=8", "training.epochs=1", "seed=3", "split.name=subject", "data.condition=listen"],
            [],
        ),
    ],
)
def test_a_setting_changed_by_hand_counts(recipe, overrides, wanted):
    assert names(recipe, "scaled", *overrides) == wanted


def test_a_users_recipe_is_held_against_the_paper_of_its_model(tmp_path):
    (path := tmp_path / "mine.toml").write_text('extends = "ets"\n[scaled.options]\npasses = 3\nxi_width = 8')
    assert names(path) == names("ets") and "template matching" in names(path)
    assert names(path, "scaled") == ["another loss and synthesis"]
    assert names(path, "paper") == []


def test_a_setting_that_had_no_effect_is_no_addition():
    method = published_method(load_recipe("ets"), unused=["options.matching"])
    assert {*names("ets")} - {each.name for each in method.additions} == {"template matching"}


def test_a_run_of_the_first_release_has_its_additions_named():
    stored = read_json(ROOT / "tests/stored/format_1/runs/lstm-mfcc/run.json")["recipe"]
    assert "a look-ahead" in [each.name for each in additions_of(Recipe.model_validate(stored))]


def test_recipes_says_whose_method_each_is(tmp_path):
    assert re.search(rf"^ets +published \+ {len(names('ets'))} additions", list_recipes("small"), re.M)
    assert "addition " not in list_recipes("scaled") and "+" not in list_recipes("scaled")
    assert "template matching. Off with: --set options.matching=0\n" in list_settings("ets", "small")
    (tmp_path / "copy.toml").write_text(list_settings("ets", "small"))
    assert load_recipe(tmp_path / "copy.toml") == load_recipe("ets")


def test_the_manual_has_the_declared_departures():
    page = (ROOT / "docs/departures.md").read_text("utf-8")
    assert departure_tables() in page, "Paste decoding.recipe_listing.departure_tables() into it"
