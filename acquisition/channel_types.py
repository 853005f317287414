"""What a channel holds, by its name and its declared type. Files and live streams follow the same rules."""

import re
from collections.abc import Sequence
from typing import Literal, cast

from acquisition.streams import Channel

VOLTAGE_TYPES = ("eeg", "eog", "ecg", "emg")
TYPES = (*VOLTAGE_TYPES, "stim", "misc")

# A `trigger` is a port's lines, a `marker` a program's code, and a `label` a class that lasts. An `index`
# numbers trials or runs. An `input` is an amplifier's spare one. Empty is a name that says nothing.
Role = Literal[
    "eeg", "eog", "ecg", "emg", "trigger", "marker", "label", "time", "counter", "interpolated", "index",
    "input", "other", "",
]  # fmt: skip

_SITE = (
    r"(fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i|m|n|cb|afp|aff|ff[ct]|fcc|ftt|ccp|ttp|[ct]pp|ppo|poo|oi)(z|\d\d?h?)"
)
_ELECTRODE = re.compile(rf"({_SITE}|[a-h]\d\d?)(_({_SITE}|a[12]|ref|le|avg))?")
_NUMBERED = re.compile(r"((exg_)?channel|chan|ch|eeg|e|electrode)_?\d+")
# Searched in this order, in a name's words joined by underscores.
_ROLES: dict[Role, str] = {
    "other": (
        r"^(raw_?)?[ce]q(_|$)|^(hsi|pow|pm|mc|fe|mot|delta|theta|alpha|beta|gamma)_|quality|contact|^imp(ed|_|$)"
        r"|^(acc|gyr|magn|mag_?[xyz]|quat|motion|batt|valid|not_used|other|digital|analog|head_?band|mellow)"
        r"|^(concentr|attention|meditation|audio|envelope|mic|sound|photo|gsr|eda|resp|temp(?!oral)|plet|ppg)"
        r"|^(fw_?(buf|clock)|optics|spo2|heart|pulse|rssi|sync$|sampl\w*_(rate|freq)|fs$|sfreq|srate)|^[xyz](_dir)?$"
        r"|^(marker|event)_?(index|type$|date|duration)"
    ),
    "eog": r"eog|^(hl|hr|vb)$",
    "ecg": r"ecg|ekg",
    "emg": r"emg",
    "time": r"^(time|date|clock|unix|zeit)|(time_?stamps?|_time|_date)(_|$)|^(ts?|ms|sec(ond)?s?|elapsed)$",
    "counter": r"^count|counter$|^(sample|packet|package|frame|row)s?_?(index|idx|num(ber)?|no|nr|id|count)?$"
    r"|^(index|idx|unnamed_0)$",
    "interpolated": r"^interpolat",
    "index": r"^(epoch|trial|block|run|session|subject|participant|segment)_?(index|idx|num(ber)?|no|nr|id)?$",
    "label": r"(^|_)(label|class|target|condition|category)(e?s)?\d*(_|$)|^(word|phoneme|vowel|text|trial_type)$",
    "marker": r"marker|^(event|stimulus|annot|comment$|elements$|cue$|code$)",
    "trigger": r"^(status|trig|trg|sti(_|\d|$)|stim|ttl)|trigger",
    "input": r"^(exg|ex\d|erg|bip|ain\d)|(^|_)aux",
}
_NAMED_ROLES = {role: re.compile(pattern) for role, pattern in _ROLES.items()}
_NO_TYPE = ("", "eeg", "ref", "signal", "data", "unknown")


def _words(name: str) -> str:
    """Emotiv and EDF put `EEG` before every name, a counter's too."""
    words = "_".join(re.findall(r"[^\W_]+", name.casefold()))
    return re.sub(r"^eeg_(?=\D)", "", words)


def is_site(name: str) -> bool:
    """Whether the name is a place of the 10-05 system, or of a lettered cap."""
    return bool(_ELECTRODE.fullmatch(_words(name)))


def is_ten_five(name: str) -> bool:
    return bool(re.fullmatch(_SITE, _words(name)))


def unique_names(names: Sequence[str]) -> list[str]:
    unique: dict[str, None] = {}
    for name in names:
        free, count = name, 1
        while free in unique:
            free = f"{name}-{(count := count + 1)}"
        unique[free] = None
    return list(unique)


def role_of(name: str) -> Role:
    words = _words(name)
    if is_site(name) or _NUMBERED.fullmatch(words):
        return "eeg"
    return next((role for role, pattern in _NAMED_ROLES.items() if pattern.search(words)), "")


def type_of(role: Role) -> str:
    if role in ("trigger", "marker", "label"):
        return "stim"
    return role if role in VOLTAGE_TYPES else "misc" if role else "eeg"


def role_as(role: Role, kind: str) -> Role:
    """The role of a channel whose type the user has settled."""
    return role if type_of(role) == kind else cast(Role, {"stim": "trigger", "misc": "other"}.get(kind, kind))


def _role(channel: Channel) -> Role:
    declared, named = channel.type.casefold(), role_of(channel.label)
    if channel.is_type_settled:
        return role_as(named, declared)
    if declared in _NO_TYPE:  # Most formats call every channel EEG, so the name says more.
        return named
    stated: Role = "input" if declared == "misc" else role_of(declared) or "input"
    is_more_exact = named not in ("eeg", "") and (declared not in TYPES or type_of(named) == declared)
    return named if is_more_exact else stated


def channel_roles(channels: Sequence[Channel], *, has_eeg: bool = False) -> list[Role]:
    """`has_eeg` says that the user names the EEG channels, so that none need be found."""
    roles = [_role(channel) for channel in channels]
    if has_eeg or "eeg" in map(type_of, roles):
        return roles
    # Some amplifiers call all their inputs ExG, or misc. Only where all are called so is AUX the EEG.
    inputs = [index for index, role in enumerate(roles) if role == "input"]
    main = [index for index in inputs if "aux" not in channels[index].label.casefold()] or inputs
    return ["" if index in main else role for index, role in enumerate(roles)]


def channel_types(channels: Sequence[Channel]) -> list[str]:
    return [type_of(role) for role in channel_roles(channels)]
