"""Recipes as the terminal shows them."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from decoding.recipe import BUILT_IN, built_in_recipes, load_recipe
from studyio.settings import read_toml


def list_recipes() -> str:
    return "\n".join(
        f"{name:21}{read_toml(BUILT_IN / f'{name}.toml')['description']}" for name in built_in_recipes()
    )


def list_settings(recipe: str, size: str) -> str:
    """One `key = value` a line: valid TOML, with the keys that `--set` takes."""
    return "\n".join(_lines(load_recipe(recipe, size).model_dump(mode="json", exclude={"size"}), ""))


def _lines(values: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _lines(value, f"{prefix}{key}.")
        elif value is None:
            yield f"# {prefix}{key} is not set"
        else:
            yield f"{prefix}{key} = {json.dumps(value, ensure_ascii=False)}"
