"""Finding, reading and copying protocol files, and changing them with a rig and `--set`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from acquisition.rig.settings import load_rig
from paradigms.protocol import Devices, Protocol, Screen
from studyio.errors import UserError
from studyio.files import check_format_version, read_json, write_text
from studyio.settings import Settings, find_toml, merged, read_toml, validate, with_overrides
from studyio.text import read_text

FORMAT_VERSION = 1
BUILT_IN = Path(__file__).with_name("protocols")
# The copy that lies beside each run. It can be named in place of a protocol.
PROTOCOL_FILE = "protocol.json"
_PATH_KEYS = (("prompts", "file"), ("prompts", "sounds"), ("noise", "file"))
_NAME_OR_PATH_KEYS = (("screen", "font"), ("speech", "voice"), ("speech", "subject_voice"))


class _RigTables(Settings):
    devices: Devices = Devices()
    screen: Screen = Screen()


def typed_path(typed: str, folder: Path) -> Path:
    """A path from a file in `folder`, with slashes either way."""
    return (folder / Path(typed.strip().replace("\\", "/")).expanduser()).resolve()


def _lower_case(values: Mapping[str, Any]) -> dict[str, Any]:
    """Tables and their keys in lower case. Phase names are the lab's, and stay."""
    lowered = {key.strip().casefold(): value for key, value in values.items()}
    for name, table in lowered.items():
        if isinstance(table, Mapping) and name != "phases":
            lowered[name] = {key.strip().casefold(): value for key, value in table.items()}
    return lowered


def _anchored(values: Mapping[str, Any], *folders: Path) -> dict[str, Any]:
    """Make each path absolute, under the first of the folders that has it."""
    anchored = _lower_case(values)
    for table, key in _PATH_KEYS:
        if isinstance(anchored.get(table), dict) and isinstance(typed := anchored[table].get(key), str):
            places = [typed_path(typed, folder) for folder in folders]
            anchored[table][key] = next((place for place in places if place.exists()), places[0])
    for table, key in _NAME_OR_PATH_KEYS:
        name = anchored[table].get(key) if isinstance(anchored.get(table), dict) else None
        if isinstance(name, str) and name.strip() and typed_path(name, folders[0]).exists():
            anchored[table][key] = str(typed_path(name, folders[0]))
    return anchored


def rig_tables(rig: str | Path | None) -> dict[str, Any]:
    """What a rig file lays over a protocol."""
    if not rig:
        return {}
    tables = _lower_case(load_rig(rig).tables)
    validate(_RigTables, {key: tables[key] for key in tables.keys() & _RigTables.model_fields.keys()}, rig)
    return _anchored(tables, Path(rig).parent)


def load_protocol(
    name_or_path: str | Path,
    overrides: Sequence[str] = (),
    *,
    texts: Sequence[str] = (),
    rig: str | Path | None = None,
) -> Protocol:
    """A built-in protocol or a file, with the rig and then `--set` items applied. `texts` replace its prompts."""
    path = find_toml(name_or_path, BUILT_IN, "protocol")
    written = read_json(path) if path.name.endswith(f"_{PROTOCOL_FILE}") else read_toml(path)
    # A copy of a built-in protocol still finds the built-in sentence lists.
    values = _anchored(written, path.parent, BUILT_IN)
    if "format_version" not in values:
        raise UserError(f"{path} has no format_version. Add `format_version = {FORMAT_VERSION}` at its top.")
    check_format_version(values["format_version"], FORMAT_VERSION, path)
    values.setdefault("name", path.stem)
    if texts:
        values["prompts"] = {"texts": list(texts)}
    if rig and path.parent == BUILT_IN:  # Its cap and rate are a paper's, and the rig is the lab's.
        del values["eeg"]
    return changed_protocol(merged(values, rig_tables(rig)), overrides, name_or_path)


def copy_protocol(name_or_path: str | Path, target: Path) -> None:
    """The file with its comments, for a lab to edit."""
    source = find_toml(name_or_path, BUILT_IN, "protocol")
    if target.exists():
        raise UserError(f"{target} exists. Name a new file.")
    write_text(target, read_text(source))


def load_rig_protocol(
    name_or_path: str | Path | None, overrides: Sequence[str] = (), rig: str | Path | None = None
) -> Protocol:
    """For commands about the rig. With no protocol named: one that uses every device and takes any cap."""
    if name_or_path:
        return load_protocol(name_or_path, overrides, rig=rig)
    values = load_protocol("listen-speak").model_dump(exclude={"eeg"})
    return changed_protocol(merged(values, rig_tables(rig)), overrides, "The rig")


def changed_protocol(values: Mapping[str, Any], overrides: Sequence[str], where: Path | str) -> Protocol:
    changes = _anchored(with_overrides({}, overrides), Path.cwd(), BUILT_IN)
    new, old = changes.get("prompts"), values.get("prompts")
    language = old.get("language") if isinstance(old, dict) else None
    if isinstance(new, dict) and isinstance(old, dict) and new.keys() & {"file", "texts"}:
        # A new list is used whole: the count and language described the old one.
        values = {**values, "prompts": {key: old[key] for key in old.keys() & {"sounds"}}}
    protocol = validate(Protocol, merged(values, changes), f"{where} with --set" if overrides else where)
    if protocol.prompts.file and not protocol.prompts.language and isinstance(language, str):
        protocol.prompts._protocol_language = language
    return protocol
