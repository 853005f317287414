"""Recipes as the terminal and the manual show them."""

import json
from collections.abc import Iterable, Iterator

from decoding.departures import additions_of, departures, published_method
from decoding.recipe import BUILT_IN, Recipe, built_in_recipes, load_recipe
from studyio.phrases import counted, printable
from studyio.settings import flattened, read_toml


def list_recipes(size: str) -> str:
    lines = []
    for name in built_in_recipes():
        path, whose = BUILT_IN / f"{name}.toml", "ours"
        if name in departures().published_recipes:
            n_additions = len(additions_of(load_recipe(path, size)))
            whose = f"published + {counted(n_additions, 'addition')}" if n_additions else "published"
        lines.append(f"{name:21}{whose:25}{read_toml(path)['description']}")
    advice = "`eegspeech recipes NAME` names the additions. With --size scaled or paper there are none."
    return "\n".join([*lines, "", advice])


def list_settings(name: str, size: str) -> str:
    """One `key = value` a line: valid TOML, with the keys that `--set` takes."""
    recipe = load_recipe(name, size)
    lines = [
        f"# {key} is not set" if value is None else f"{key} = {json.dumps(value, ensure_ascii=False)}"
        for key, value in flattened(recipe.model_dump(mode="json", exclude={"size"})).items()
    ]
    return "\n".join([*_additions(recipe), *lines])


def _additions(recipe: Recipe) -> Iterator[str]:
    if (method := published_method(recipe)) is None:
        return
    yield f"# Additions to the published method: {len(method.additions) or 'none'}"
    for each in method.additions:
        yield f"#   {printable(each.name)}. Off with: {each.off_flags}"


def departure_tables() -> str:
    """Markdown: every addition of the built-in recipes at `small`, and the cuts and choices that are none."""
    declared, rows = departures(), []
    used = {name: additions_of(load_recipe(BUILT_IN / f"{name}.toml")) for name in declared.published_recipes}
    for entry in declared.additions:
        own = {
            name: each for name, additions in used.items() for each in additions if each.name == entry.name
        }
        off = dict.fromkeys(item for each in own.values() for item in each.off)
        rows.append([entry.name, _as_code(own), entry.why, _as_code(off)])
    others = [
        [kind, entry.name, _as_code(entry.settings)]
        for kind, entries in (("cut", declared.cuts), ("choice", declared.choices))
        for entry in entries
    ]
    additions = _table(["Addition", "In", "What it does", "Off with `--set`"], rows)
    return f"{additions}\n\n{_table(['Kind', 'No addition', 'Settings'], others)}"


def _as_code(items: Iterable[str]) -> str:
    return ", ".join(f"`{item}`" for item in items)


def _table(columns: list[str], rows: list[list[str]]) -> str:
    heading, *lines = (f"| {' | '.join(row)} |" for row in (columns, *rows))
    return "\n".join([heading, "|" + "---|" * len(columns), *lines])
