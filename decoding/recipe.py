"""A recipe: every setting between a study and a fitted decoder."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import Field, create_model

from decoding.cleaning import CleaningSettings
from decoding.data.frames import FeatureSettings
from decoding.data.splits import Part, SplitSettings
from decoding.data.stimulus import target_for
from decoding.data.trials import DataSettings, Need, Trial
from decoding.decoder import Decoder
from decoding.fitting import TrainingSettings
from decoding.models.lookup import find_model, is_own_file
from decoding.scoring import ScoringSettings
from decoding.speech.targets import TargetSettings
from studyio.errors import UserError, suggest
from studyio.files import check_format_version
from studyio.settings import Settings, find_toml, merged, read_toml, validate, with_overrides
from studyio.study import Recording

FORMAT_VERSION = 1
BUILT_IN = Path(__file__).with_name("recipes")
Size = Literal["small", "scaled", "paper"]
SIZES: tuple[Size, ...] = get_args(Size)
# The tables of a recipe's file that each size lays over the rest, in this order.
SIZE_TABLES = {"small": (), "scaled": ("paper", "scaled"), "paper": ("paper",)}


class Recipe(Settings):
    format_version: int = FORMAT_VERSION
    name: str
    description: str = ""
    citation: str = ""
    model: str
    size: Size = "small"
    seed: int = Field(0, ge=0, lt=2**32)
    data: DataSettings = DataSettings()
    split: SplitSettings = SplitSettings()
    cleaning: CleaningSettings = CleaningSettings()
    features: FeatureSettings = FeatureSettings()
    target: TargetSettings | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    training: TrainingSettings = TrainingSettings()
    scoring: ScoringSettings = ScoringSettings()

    def needs(self) -> list[Need]:
        needs: list[Need] = ["text"] if find_model(self.model).needs_text() else []
        if self.target:
            needs.append("audio" if self.target.needs_audio else "envelope")
        return needs

    def for_study(self, recordings: Sequence[Recording], trials: Sequence[Trial]) -> "Recipe":
        """With the target that these trials allow, where the recipe leaves it open."""
        if self.target is None:
            return self
        return self.model_copy(update={"target": target_for(self.target, recordings, trials)})

    def check_test_sets(self, test_sets: Iterable[Sequence[Part]], trials: Mapping[str, Trial]) -> None:
        """So that a run that could not be scored is refused before it trains."""
        model = find_model(self.model)
        options = model_options(model, self, self.name)
        for parts in test_sets:
            model.check_test_set(options, parts, trials)


def built_in_recipes() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("[!_]*.toml"))


def checked_size(size: str) -> str:
    if size.casefold() not in SIZES:
        raise UserError(f"There is no size '{size}'. {suggest(size, SIZES)}")
    return size.casefold()


def load_recipe(name_or_path: str | Path, size: str = "small", overrides: Sequence[str] = ()) -> Recipe:
    """The recipe with every default filled in."""
    size = checked_size(size)
    path = find_toml(name_or_path, BUILT_IN, "recipe")
    values = with_overrides(written_settings(path, size) | {"size": size}, overrides)
    where = f"{name_or_path} with its --set values" if overrides else name_or_path
    recipe = validate(Recipe, values, where)
    model = find_model(recipe.model)
    if recipe.target is None and not model.gives_text():
        raise UserError(
            f"{where}: the model '{recipe.model}' needs a [target] table, such as kind = \"mel\"."
        )
    if recipe.target:
        model.check_target(recipe.target)
        recipe.scoring.metric_for(recipe.target)  # A metric that cannot be had is refused before training.
    recipe.scoring.check_vocoder(recipe.target)
    options = model_options(model, recipe, where)
    return recipe.model_copy(update={"options": options.model_dump(mode="json")})


def model_options(model: type[Decoder], recipe: Recipe, where: Path | str) -> Settings:
    # Wrapped in a table of its own, so that an error names the key as `--set` takes it.
    table: Any = create_model("Table", __base__=Settings, options=(model.Options, ...))
    return vars(validate(table, {"options": recipe.options}, where))["options"]


def written_settings(path: Path, size: str, extended_by: tuple[Path, ...] = ()) -> dict[str, Any]:
    """The file's values, laid over those of the recipe that it `extends`."""
    if path.resolve() in extended_by:
        raise UserError(f"{path} extends itself. Name another recipe in 'extends'.")
    values = {key.casefold(): value for key, value in read_toml(path).items()}
    check_format_version(values.pop("format_version", FORMAT_VERSION), FORMAT_VERSION, path)
    parent = values.pop("extends", None)
    tables = {name: values.pop(name, {}) for name in SIZE_TABLES["scaled"]}
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise UserError(f"{path}: '{name}' must be a table of the settings that differ at that size.")
    for name in SIZE_TABLES[size]:
        values = merged(values, tables[name])
    values.setdefault("name", path.stem)
    if is_own_file(str(values.get("model"))):
        values["model"] = str(path.parent.resolve() / values["model"])
    if parent is None:
        return values
    files = (folder / str(parent) for folder in (path.parent, BUILT_IN))
    parent_path = find_toml(next((file for file in files if file.is_file()), str(parent)), BUILT_IN, "recipe")
    inherited = written_settings(parent_path, size, (*extended_by, path.resolve()))
    if "model" in inherited and values.get("model", inherited["model"]) != inherited["model"]:
        inherited = {
            key: value
            for key, value in inherited.items()
            if key not in ("options", "citation", "description")
        }
    return merged(inherited, values)
