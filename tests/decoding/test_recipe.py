import pytest

from decoding.recipe import load_recipe
from decoding.recipe_listing import list_settings
from studyio.errors import UserError


def test_a_users_recipe_extends_a_built_in_one_and_set_comes_last(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        'Extends = "ridge-mel"\nseed = 3\n[Target]\nn_mels = 20\n[paper.target]\nn_mels = 80', "utf-16"
    )
    recipe = load_recipe(path, overrides=["seed=4"])
    assert (recipe.name, recipe.seed, recipe.target.kind, recipe.target.n_mels) == ("mine", 4, "mel", 20)
    assert load_recipe(path, "paper").target.n_mels == 80


@pytest.mark.parametrize("typed", ["01,02", "[01, 02]", '["01", "02"]'])
def test_subjects_are_taken_as_a_shell_hands_them_over(typed):
    assert load_recipe("ridge-mel", overrides=[f"data.subjects={typed}"]).data.subjects == ("01", "02")


def test_the_listed_settings_are_a_recipe_again(tmp_path):
    (tmp_path / "copy.toml").write_text(list_settings("ridge-mel", "small"))
    assert load_recipe(tmp_path / "copy.toml") == load_recipe("ridge-mel")


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("ridge-envelop", [], "Did you mean 'ridge-envelope'"),
        ("ridge-mel", ["options.lag_s=[0,1]"], "unknown key 'options.lag_s'. Did you mean 'lags_s'"),
        ("ridge-mel", ["split.folds=many"], "'split.folds' is 'many'"),
        ("ridge-mel", ["split.name=speaker"], "'split.name' is 'speaker'. .*'subject'.*'auto'"),
        ("ridge-mel", ["model=rigde"], "Did you mean 'ridge'"),
    ],
)
def test_a_mistake_names_the_mend(name, overrides, message):
    with pytest.raises(UserError, match=message):
        load_recipe(name, overrides=overrides)
