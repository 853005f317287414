"""Grid files: the built-in ones, and the mistakes in a user's own."""

import re

import pytest

from decoding.departures import additions_of
from decoding.recipe import SIZES, load_recipe
from evaluation.experiments.cells import cells_of
from evaluation.experiments.experiment import Request, planned_cells
from evaluation.experiments.grid import built_in_grids, load_grid
from evaluation.experiments.tables import figures_for
from studyio.errors import UserError

RIDGE = 'recipe = "ridge-envelope"\n'
AXIS = RIDGE + "[axes]\ncleaning.low_hz = [1, 2]\n"


@pytest.mark.parametrize("name", built_in_grids())
def test_every_cell_of_a_built_in_grid_resolves_to_a_recipe_of_its_own(name):
    grid = load_grid(name)
    for size in SIZES:
        cells = cells_of(grid, size=size)
        assert len({cell.recipe.model_dump_json() for cell in cells}) == grid.n_cells > 1
        assert {cell.recipe.size for cell in cells} == {
            "scaled" if grid.is_ladder and size == "small" else size
        }
        if size != "small" and not grid.is_ladder:
            assert not any(additions_of(cell.recipe) for cell in cells)
    assert grid.description and (grid.citation or not grid.published)


@pytest.mark.parametrize("name", [name for name in built_in_grids() if name.startswith("ladder-")])
def test_a_ladder_climbs_from_a_linear_model_through_every_addition(name):
    baseline, *rungs = (cell.recipe for cell in cells_of(load_grid(name)))
    assert baseline.model in ("ridge", "word_classifier")
    wanted = [each.name for each in additions_of(load_recipe(rungs[0].name))]
    assert [[each.name for each in additions_of(rung)] for rung in rungs] == [
        wanted[:count] for count in range(len(wanted) + 1)
    ]


@pytest.mark.parametrize(
    ("name", "measure", "levels", "parts", "printed"),
    [
        ("sentences", "cer", ["speak", "set 1", "rnnt", "9"], {}, ["64.26 %", "71.03 %"]),
        ("sentences", "wer", ["listen", "set 2", "attention", "3"], {}, ["31.5 %"]),
        ("sentences", "cer", ["listen", "set 3", "rnnt", "3"], {}, []),
        ("gan-features", "wer", ["20", "GAN features"], {}, ["74.72 %", "79.00 %"]),
        ("mfcc", "speech.mcd", ["speak", "set 1", "lstm-mfcc"], {}, ["5.737"]),
        ("fesde", "speech.mel_corr", ["pt-audio-fz"], {"test_set": "unseen both"}, ["11.11 ± 2.47 %"]),
        ("ets", "denoising", ["ets"], {"output": "XI", "word": "合成"}, ["0.89 ± 0.01"]),
        ("ets", "similarity.spectrogram_r", ["ets"], {"output": "warped to the reference"}, ["0.63 to 0.74"]),
        ("ets", "similarity.spectrogram_r", ["ets"], {"output": "decoded"}, []),
    ],
)
def test_a_published_figure_stands_beside_its_cell(name, measure, levels, parts, printed):
    grid = load_grid(name)
    labels = {axis.name: level for axis, level in zip(grid.axes, levels, strict=True)}
    assert [figure.printed for figure in figures_for(grid, measure, labels, parts)] == printed


def test_settings_are_laid_over_each_other_from_the_recipe_to_the_command_line(grid_file):
    grid = load_grid(
        grid_file(
            """Recipe = "ctc"
            folds = 2
            seeds = [3, 4]
            settings = { training.epochs = 7, options.units = 8, features.kpca = 5 }
            paper = { options.units = 9 }
            [axes]
            split = ["Trial", "sentence"]
            "features.rate" = [50]
            kind = [{ label = "plain" }, { label = "wave", features = { kind = "wavelet" }, paper.features.kpca = 6 }]
            """
        )
    )
    small, paper = (cells_of(grid, size=size, overrides=["training.epochs=2"]) for size in ("small", "paper"))
    assert len(small) == 8 and small[-1].title == "sentence, rate 50, wave, seed 4"
    for cell, units, kpca in ((small[-1], 8, 5), (paper[-1], 9, 6)):
        recipe = cell.recipe
        assert (recipe.split.name, recipe.split.folds, recipe.seed) == ("sentence", 2, 4)
        assert (recipe.training.epochs, recipe.options["units"], recipe.features.kpca) == (2, units, kpca)
    narrowed = cells_of(grid, only=["kind=WAVE", "split=trial,sentence"], overrides=["seed=9"])
    assert [(cell.recipe.seed, cell.recipe.features.kind) for cell in narrowed] == [(9, "wavelet")] * 2


def test_seeds_and_folds_can_be_given_to_a_built_in_grid():
    cells = cells_of(load_grid("waveform"), overrides=["seeds=4,5", "folds=3"])
    assert [(cell.recipe.seed, cell.recipe.split.folds) for cell in cells] == [(4, 3), (5, 3)] * 2
    with pytest.raises(UserError, match="1,080 cells, and the limit is 1,000"):
        cells_of(load_grid("sentences"), overrides=[f"seeds={list(range(10))}"])


def test_size_as_an_axis_loads_that_size(grid_file):
    cells = cells_of(load_grid(grid_file('recipe = "ctc"\n[axes]\nsize = ["small", "paper"]')))
    assert [cell.recipe.training.epochs for cell in cells] == [120, 800]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RIDGE + "seed = [1]", "unknown key 'seed'. Did you mean 'seeds'?"),
        (RIDGE + "[axis]\na = [1]", "Did you mean 'axes'?"),
        (RIDGE + "[axes]\ndata.n_sentence = [3]", "Did you mean 'n_sentences'?"),
        (RIDGE + "[axes]\ncleaning.low_hz = [1, -1]", "in the cell low_hz -1: 'cleaning.low_hz' is -1"),
        (RIDGE + "[axes]\ncleaning.low_hz = 1", "must be a list"),
        (RIDGE + "[axes]\ncleaning.low_hz = []", "at least one value"),
        (RIDGE + "[axes]\ncleaning.low_hz = [1, 1]", "has '1' twice"),
        (RIDGE + "[axes]\nband = [{ cleaning.low_hz = 1 }]", "has no label"),
        (RIDGE + '[axes]\nvalue = [{ label = "a" }]', "is a column of the results"),
        (AXIS + 'band = [{ label = "a", cleaning.low_hz = 3 }]', "both set cleaning.low_hz"),
        ('[axes]\nrecipe = ["ridge-envelop"]', "Did you mean 'ridge-envelope'?"),
        ('[axes]\nrecipes = ["ctc"]', "Did you mean 'recipe'"),
        ("", "no recipe is named"),
        ("seeds = [1, 1]\n" + AXIS, "a seed twice"),
        ('compare = "lowhz"\n' + AXIS, "compare: there is no axis 'lowhz'. Did you mean 'low_hz'?"),
        ("baseline = 3\n" + AXIS, "has no level '3'"),
        (AXIS + '[[tables]]\nmeasure = "speech.mdc"', "Did you mean 'speech.mcd'?"),
        (AXIS + '[[tables]]\nby = ["subjects"]', "Did you mean 'subject'?"),
        (
            AXIS + '[[published]]\nsource = "s"\nmeasure = "cer"\nwhere.low_hz = [1, 2]\nfigures = [1]',
            "2 place",
        ),
        (AXIS + '[[published]]\nsource = "s"\nmeasure = "cer"\nfigures = ["0,5"]', "is no number"),
        ("format_version = 2\nnew_key = 1", "Upgrade eegspeech"),
        (
            RIDGE + f"seeds = {list(range(501))}\n[axes]\nsplit.folds = [2, 3]",
            "1,002 cells, and the limit is 1,000",
        ),
    ],
)
def test_a_mistake_is_refused_with_its_mend(grid_file, text, message):
    with pytest.raises(UserError, match=rf"grid\.toml.*{re.escape(message)}"):
        cells_of(load_grid(grid_file(text)))


def test_flags_that_contradict_the_grid_are_refused():
    with pytest.raises(UserError, match="varies that along its axis 'n_sentences'"):
        cells_of(load_grid("sentences"), overrides=["data.n_sentences=3"])
    with pytest.raises(UserError, match="Did you mean 'attention'"):
        cells_of(load_grid("sentences"), only=["recipe=atention"])


def test_what_the_study_cannot_give_is_known_before_training(grid_file, tiny_study, tmp_path):
    grid = grid_file(
        RIDGE
        + """[axes]
        case = [
            { label = "fine", cleaning.channels = ["T7", "frontal"] },
            { label = "sentences", data.n_sentences = 20 },
            { label = "condition", data.condition = "imagine" },
            { label = "channel", cleaning.channels = ["T7", "X9"] },
            { label = "split", split = "session", data.subjects = [1] },
        ]"""
    )
    fine, *others = planned_cells(Request(grid), tiny_study, tmp_path / "out")[1]
    assert fine.job and not any(each.job for each in others) and not (tmp_path / "out").exists()
    for each, words in zip(others, ["study has 3", "no usable imagine", "'X9'", "2 sessions"], strict=True):
        assert words in each.obstacle


def test_a_trial_run_tries_each_level_once(tiny_study, tmp_path):
    grid, planned = planned_cells(Request("sentences", quick=True), tiny_study, tmp_path)
    assert len(planned) == 1 + sum(len(axis.levels) - 1 for axis in grid.axes)
    for axis in grid.axes:
        assert {each.cell.labels[axis.name] for each in planned} == set(axis.labels)
    assert {(each.cell.recipe.training.epochs, each.cell.recipe.split.folds) for each in planned} == {(1, 1)}
