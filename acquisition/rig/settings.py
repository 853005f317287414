"""The rig file, which a lab writes once, and the presets that it may start from."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from acquisition.channel_types import TYPES
from acquisition.units import volts_per_unit
from studyio.errors import UserError, suggest
from studyio.files import check_format_version
from studyio.settings import Settings, Text, find_toml, merged, read_toml, validate

FORMAT_VERSION = 1
PRESETS = Path(__file__).with_name("presets")


def _checked_unit(unit: str) -> str:
    if volts_per_unit(unit) is None:
        raise ValueError("Choose from: V, mV, uV, nV")
    return unit


def _checked_type(kind: str) -> str:
    if kind.strip().casefold() not in TYPES:
        raise ValueError(suggest(kind, TYPES))
    return kind.strip().casefold()


def _as_names(value: Any) -> Any:
    return value.replace(",", " ").replace(";", " ").split() if isinstance(value, str) else value


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    folded = [name.casefold() for name in names]
    if twice := next((name for name in names if folded.count(name.casefold()) > 1), None):
        raise ValueError(f"It has {twice} twice. Name each electrode once")
    return names


def _checked_delay(delay_s: float) -> float:
    if abs(delay_s) > 1:
        raise ValueError("A delay is in seconds, from -1 to 1: write 23 ms as 0.023")
    return delay_s


Name = Annotated[Text, Field(min_length=1)]
Delay = Annotated[float, AfterValidator(_checked_delay)]


class Eeg(Settings):
    """`cap`, `channels` and `sfreq` are what a run expects. `electrodes`, `rename` and `types` are the channel map."""

    cap: Annotated[Literal["32", "64", "128", "any"], BeforeValidator(str)] = "any"
    channels: tuple[Text, ...] = ()
    sfreq: float | None = Field(None, ge=100, le=20000)
    stream: Text | None = None
    mains_hz: Literal[50, 60] = 50
    also_record: tuple[str, ...] = ()

    electrodes: Annotated[tuple[Name, ...], BeforeValidator(_as_names), AfterValidator(_distinct)] = ()
    rename: dict[str, Name] = Field(default_factory=dict)
    types: dict[str, Annotated[str, AfterValidator(_checked_type)]] = Field(default_factory=dict)
    unit: Annotated[str, AfterValidator(_checked_unit)] | None = None
    scaling_factor: float | None = Field(None, gt=0)

    sound_channel: Name | None = None
    microphone_channel: Name | None = None
    photodiode_channel: Name | None = None
    trigger_channel: Name | None = None

    reference: Text | None = None
    ground: Text | None = None
    manufacturer: Text | None = None
    model: Text | None = None
    cap_manufacturer: Text | None = None
    cap_model: Text | None = None
    high_pass_hz: float | None = Field(None, ge=0)
    low_pass_hz: float | None = Field(None, gt=0)
    notch_hz: float | None = Field(None, gt=0)

    @property
    def auxiliary(self) -> dict[str, str]:
        """The amplifier's inputs that are wired to another device, by their key."""
        keys = ("sound_channel", "microphone_channel", "photodiode_channel", "trigger_channel")
        return {key: getattr(self, key) for key in keys if getattr(self, key)}

    @property
    def sidecar(self) -> dict[str, Any]:
        """The fields of BIDS's `eeg.json` that are stated."""
        filters = {"HighPass": self.high_pass_hz, "LowPass": self.low_pass_hz, "Notch": self.notch_hz}
        fields = {
            "EEGReference": self.reference,
            "EEGGround": self.ground,
            "Manufacturer": self.manufacturer,
            "ManufacturersModelName": self.model,
            "CapManufacturer": self.cap_manufacturer,
            "CapManufacturersModelName": self.cap_model,
            "HardwareFilters": {
                name: {"Frequency (Hz)": hz} for name, hz in filters.items() if hz is not None
            },
        }
        return {key: value for key, value in fields.items() if value}


class Delays(Settings):
    """How late an input's stamps are, and how long after its stamp an output acts. None is unknown."""

    eeg_s: Delay | None = None
    output_s: Delay | None = None
    microphone_s: Delay | None = None
    screen_s: Delay | None = None


class Rig(Settings):
    """Its tables are a protocol's, and take their place. The paradigms check `devices` and `screen`."""

    format_version: int = FORMAT_VERSION
    preset: Text | None = None
    eeg: Eeg = Eeg()
    delays: Delays = Delays()
    simulated_delays: Delays | None = None
    devices: dict[str, Any] = Field(default_factory=dict)
    screen: dict[str, Any] = Field(default_factory=dict)

    @property
    def tables(self) -> dict[str, Any]:
        """What the file states, without defaults."""
        return self.model_dump(exclude_unset=True, exclude={"format_version", "preset"})


def load_rig(name_or_path: str | Path) -> Rig:
    """A preset, or a file laid over the preset that it names."""
    path = find_toml(name_or_path, PRESETS, "rig preset")
    if not (values := read_toml(path)):
        raise UserError(f"{path} holds no settings. Write the rig into it, or leave --rig out.")
    version = next((value for key, value in values.items() if key.casefold() == "format_version"), None)
    check_format_version(FORMAT_VERSION if version is None else version, FORMAT_VERSION, path)
    rig = validate(Rig, values, path)
    if rig.preset is None:
        return rig
    presets = {preset.stem: preset for preset in sorted(PRESETS.glob("*.toml"))}
    if not (preset := presets.get(rig.preset.strip().casefold().replace("_", "-"))):
        raise UserError(f"{path}: there is no preset '{rig.preset}'. {suggest(rig.preset, presets)}")
    return validate(Rig, merged(load_rig(preset).tables, rig.tables), path)
