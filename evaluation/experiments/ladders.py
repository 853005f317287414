"""A ladder: the axis that climbs from a linear baseline to a published method, and on through each addition of ours."""

from typing import Any

from decoding.departures import additions_of, departures
from decoding.recipe import load_recipe
from evaluation.experiments.axes import Axis, Changes, Level, changes_of
from studyio.errors import UserError, suggest
from studyio.settings import Settings


class LadderSettings(Settings):
    recipe: str
    # The recipe and the settings of the first rung.
    baseline: dict[str, Any]


def ladder_axis(ladder: LadderSettings) -> Axis:
    """Each rung keeps the additions of those below it, with their values at `small`."""
    if (name := ladder.recipe.casefold()) not in (published := departures().published_recipes):
        raise UserError(f"'{ladder.recipe}' is no built-in recipe from a paper. {suggest(name, published)}")
    changes: Changes = {"recipe": name}
    levels = [Level("linear baseline", changes_of(ladder.baseline)), Level("published", changes)]
    for addition in additions_of(load_recipe(name)):
        changes = changes | addition.ours
        levels.append(Level(f"+ {addition.name}", changes))
    return Axis("method", "method", tuple(levels))
