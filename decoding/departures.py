"""How a recipe departs from its published method: by cuts in size, choices that the paper leaves open, and additions.

`recipes/_departures.toml` sorts the settings. Whatever differs and is not sorted there counts as an addition.
"""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from pydantic import Field

from decoding.models.lookup import find_model, model_name
from decoding.recipe import BUILT_IN, Recipe, load_recipe, model_options, written_settings
from studyio.settings import Settings, flattened, read_toml, validate

# By dotted key, as `--set` takes them.
Values = dict[str, Any]
UNSORTED = "This setting is not the paper's."


class Departure(Settings):
    name: str
    recipes: tuple[str, ...]
    settings: tuple[str, ...]
    also: tuple[str, ...] = ()
    why: str = ""


class _Variant(Settings):
    recipes: tuple[str, ...]
    when: Values
    published: Values = Field(default_factory=dict)


class Departures(Settings):
    design: tuple[str, ...]
    groups: dict[str, tuple[str, ...]]
    variants: tuple[_Variant, ...]
    cuts: tuple[Departure, ...]
    choices: tuple[Departure, ...]
    additions: tuple[Departure, ...]

    def recipes_of(self, entry: Departure | _Variant) -> list[str]:
        return [recipe for name in entry.recipes for recipe in self.groups.get(name, (name,))]

    @property
    def published_recipes(self) -> list[str]:
        return list(dict.fromkeys(recipe for cut in self.cuts for recipe in self.recipes_of(cut)))


@dataclass(frozen=True)
class Addition:
    """`ours` and `published` hold the settings that differ."""

    name: str
    why: str
    ours: Values
    published: Values

    @property
    def in_settings(self) -> str:
        return ", ".join(f"{key} = {_typed(value)}" for key, value in self.ours.items())

    @property
    def off(self) -> list[str]:
        """The `--set` items that turn it off."""
        return [f"{key}={_typed(value)}" for key, value in self.published.items() if value is not None]

    @property
    def off_flags(self) -> str:
        """As a shell takes them: some would expand brackets."""
        return " ".join(f'--set "{item}"' if "[" in item else f"--set {item}" for item in self.off)


@dataclass(frozen=True)
class PublishedMethod:
    """A recipe beside the built-in `recipe` that holds its paper's method. `cuts` has their names."""

    recipe: str
    citation: str
    cuts: Sequence[str]
    additions: Sequence[Addition]


@cache
def departures() -> Departures:
    path = BUILT_IN / "_departures.toml"
    return validate(Departures, read_toml(path), path)


def published_method(recipe: Recipe, unused: Collection[str] = ()) -> PublishedMethod | None:
    """None where the model is from no paper. Settings that are `unused` had no effect on the run."""
    names = [name for name, model in _models().items() if model == model_name(recipe.model)]
    ours = _values(recipe) if names else {}
    if names:
        model = find_model(recipe.model)
        unused = [*unused, *model.unused_options(model_options(model, recipe, recipe.name))]
    found = [_compared({k: v for k, v in ours.items() if not _within(k, unused)}, name) for name in names]
    return min(found, key=lambda each: (len(each.additions), each.recipe != recipe.name), default=None)


def additions_of(recipe: Recipe) -> Sequence[Addition]:
    method = published_method(recipe)
    return method.additions if method else ()


@cache
def _models() -> dict[str, str]:
    names = departures().published_recipes
    return {name: model_name(written_settings(BUILT_IN / f"{name}.toml", "paper")["model"]) for name in names}


@cache
def _as_published(name: str) -> Recipe:
    return load_recipe(BUILT_IN / f"{name}.toml", "paper")


def _values(recipe: Recipe) -> Values:
    """With the defaults of options that a stored run is too old to have."""
    options = model_options(find_model(recipe.model), recipe, recipe.name).model_dump(mode="json")
    return flattened(recipe.model_dump(mode="json") | {"options": options})


def _compared(ours: Values, name: str) -> PublishedMethod:
    declared, published = departures(), _values(_as_published(name))
    for variant in declared.variants:
        is_met = all(_folded(ours.get(key)) == _folded(value) for key, value in variant.when.items())
        if is_met and name in declared.recipes_of(variant):
            published |= variant.when | variant.published
    left = {k: v for k, v in ours.items() if v != published.get(k) and not _within(k, declared.design)}

    def taken(entries: Iterable[Departure]) -> dict[str, Values]:
        found = {}
        for entry in entries:
            if name in declared.recipes_of(entry) and any(_within(key, entry.settings) for key in left):
                keys = [key for key in left if _within(key, (*entry.settings, *entry.also))]
                found[entry.name] = {key: left.pop(key) for key in keys}
        return found

    cuts, _, added = map(taken, (declared.cuts, declared.choices, declared.additions))
    added |= {f"{key} = {_typed(value)}": {key: value} for key, value in left.items()}
    reasons = {entry.name: entry.why for entry in declared.additions}
    additions = [
        Addition(label, reasons.get(label, UNSORTED), values, {key: published.get(key) for key in values})
        for label, values in added.items()
    ]
    return PublishedMethod(name, _as_published(name).citation, list(cuts), additions)


def _within(key: str, settings: Iterable[str]) -> bool:
    return any(key == setting or key.startswith(f"{setting}.") for setting in settings)


def _folded(value: Any) -> Any:
    """Channels are matched in any order and letter case."""
    return sorted(str(each).casefold() for each in value) if isinstance(value, list) else value


def _typed(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_typed, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value)
