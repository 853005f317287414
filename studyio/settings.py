"""TOML settings checked by pydantic, with errors that name the key and the nearest right one."""

import copy
import re
import tomllib
import typing
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from studyio.errors import UserError, suggest
from studyio.text import read_text

MAX_SETTINGS_BYTES = 2**20
_UNION_MEMBER = re.compile(r"(constrained-)?(float|int|str|bool)|.*\[.*\]")


def _types_within(annotation: Any) -> Iterable[Any]:
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _types_within(argument)


class Settings(BaseModel):
    """Base of all that users write in TOML. Letter case of keys and of fixed choices does not matter."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _fold_case(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        known = {}
        for key, value in values.items():
            name = folded(str(key))
            if field := cls.model_fields.get(name):
                literals = [t for t in _types_within(field.annotation) if typing.get_origin(t) is Literal]
                choices = {str(c).casefold(): c for literal in literals for c in typing.get_args(literal)}
                known[name] = (
                    choices.get(value.strip().casefold(), value) if isinstance(value, str) else value
                )
            else:
                known[key] = value
        return known


SettingsType = TypeVar("SettingsType", bound=BaseModel)
# A name such as 1 is seldom put in quotes.
Text = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int) else value)]


def folded(key: str) -> str:
    return key.strip().casefold().replace("-", "_")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, max_bytes=MAX_SETTINGS_BYTES))
    except tomllib.TOMLDecodeError as error:
        raise UserError(
            f"{path} is not valid TOML: {error}. Text goes in straight quotes, numbers take a decimal point, "
            "and a Windows path needs 'single quotes' or forward slashes."
        ) from None


def find_toml(name_or_path: str | Path, built_in: Path, kind: str) -> Path:
    """The file of a built-in name in the folder `built_in`, or the user's own file."""
    names = {path.stem: path for path in sorted(built_in.glob("[!_]*.toml"))}
    if Path(name_or_path).is_file():
        return Path(name_or_path)
    if (name := str(name_or_path).casefold().replace("_", "-")) in names:
        return names[name]
    raise UserError(
        f"'{name_or_path}' is neither a built-in {kind} nor a file. {suggest(str(name_or_path), names)}"
    )


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table."""
    result = copy.deepcopy(dict(base))
    for key, value in changes.items():
        key = next((known for known in result if folded(known) == folded(key)), key)
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values by dotted key, as `--set` takes them."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        dotted = prefix + folded(key)
        flat |= flattened(value, f"{dotted}.") if isinstance(value, Mapping) else {dotted: value}
    return flat


def with_overrides(values: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """Apply `--set table.key=value` items. A value is TOML, or else plain text."""
    result = dict(values)
    for override in overrides:
        dotted, equals, text = override.partition("=")
        if not equals or not dotted.strip():
            raise UserError(f"--set {override}: write it as key=value, such as --set seed=1.")
        try:
            change: Any = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            change = text.strip()
        for key in reversed(dotted.split(".")):
            change = {key.strip(): change}
        result = merged(result, change)
    return result


def validate(model: type[SettingsType], values: Mapping[str, Any], where: Path | str) -> SettingsType:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A misspelt key also makes the right one missing: name the cause.
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    # pydantic also lists which member of a union it tried, which is no key of the user's.
    location = [part for part in problem["loc"] if not _UNION_MEMBER.fullmatch(str(part))] or problem["loc"]
    key = ".".join(f"{part + 1}" if isinstance(part, int) else part for part in location)
    if problem["type"] == "extra_forbidden":
        advice = suggest(str(location[-1]), _keys_at(model, location[:-1]))
        raise UserError(f"{where}: unknown key '{key}'. {advice}")
    if problem["type"] == "missing":
        raise UserError(f"{where}: the key '{key}' is missing. Add it.")
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] in ("tuple_type", "list_type"):
        message = (
            """It takes a list, such as [1, 2] or ["a", "b"]. After --set, put 'key=[...]' in single quotes"""
        )
    if isinstance(problem["input"], Mapping):
        raise UserError(f"{where}: {f'in {key}: ' if key else ''}{message}.")
    raise UserError(f"{where}: '{key}' is {problem['input']!r}. {message}.")


def _keys_at(model: type[BaseModel], location: Sequence[int | str]) -> list[str]:
    models = [model]
    for part in location:
        fields = [owner.model_fields[part] for owner in models if part in owner.model_fields]
        types = [inner for field in fields for inner in _types_within(field.annotation)]
        models = [t for t in types if isinstance(t, type) and issubclass(t, BaseModel)] or models
    return [key for owner in models for key in owner.model_fields]
