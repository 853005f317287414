"""Find a recipe's model: a file of this package, or a file of the user's own."""

import importlib
import inspect
import sys
from pathlib import Path
from types import ModuleType

from decoding.decoder import Decoder
from studyio.errors import UserError, suggest
from studyio.files import content_hash


def is_own_file(model: str) -> bool:
    return model.endswith(".py")


def model_name(model: str) -> str:
    return model.casefold().replace("-", "_")


def find_model(model: str) -> type[Decoder]:
    module = _own_module(Path(model)) if is_own_file(model) else _built_in_module(model)
    decoders = [
        member
        for member in vars(module).values()
        if inspect.isclass(member) and issubclass(member, Decoder) and member.__module__ == module.__name__
    ]
    if len(decoders) != 1:
        raise UserError(f"The model '{model}' must define one subclass of Decoder, and has {len(decoders)}.")
    if inspect.isabstract(decoders[0]):
        missing = ", ".join(sorted(decoders[0].__abstractmethods__))
        raise UserError(f"{decoders[0].__name__} in '{model}' lacks these methods: {missing}. Add them.")
    return decoders[0]


def _built_in_module(model: str) -> ModuleType:
    names = {path.stem for path in Path(__file__).parent.glob("[!_]*")} - {"base", "lookup"}
    if (name := model_name(model)) not in names:
        raise UserError(f"There is no model '{model}'. {suggest(model, sorted(names))}")
    return importlib.import_module(f"decoding.models.{name}")


def _own_module(path: Path) -> ModuleType:
    if not path.is_file():
        raise UserError(f"The model file {path} does not exist. Its path is taken from the recipe's folder.")
    name = f"eegspeech_model_{content_hash(path)[:12]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return sys.modules[name]
