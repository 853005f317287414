"""A session's script: its protocol, plan and stimuli. A copy lies beside each run, to resume from."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from paradigms.plan import Trial, make_plan
from paradigms.prompts import Question, read_prompts
from paradigms.protocol import Protocol
from paradigms.protocol_files import PROTOCOL_FILE, changed_protocol, rig_tables
from paradigms.stimuli import Stimulus, load_stimuli
from studyio.audio import read_audio
from studyio.files import check_format_version, read_json, write_json
from studyio.settings import merged
from studyio.study import Recording

FORMAT_VERSION = 1
PLAN_FILE = "plan.json"


@dataclass(frozen=True)
class Script:
    """`stimuli` has one item for each prompt, or none."""

    protocol: Protocol
    trials: Sequence[Trial]
    stimuli: Sequence[Stimulus]


def make_script(protocol: Protocol, subject: str, session: str = "01") -> Script:
    prompts = read_prompts(protocol.prompts)
    stimuli = load_stimuli(protocol, prompts)
    trials = make_plan(protocol, prompts, [stimulus.duration_s for stimulus in stimuli], subject, session)
    return Script(protocol, trials, stimuli)


def store_stimuli(script: Script, study: Path) -> list[str]:
    """The `stim_file` of each prompt."""
    from studyio.study_writer import add_stimulus

    texts = {trial.prompt: trial.text for trial in script.trials}
    return [
        add_stimulus(study, texts[index], stimulus.samples, stimulus.rate)
        for index, stimulus in enumerate(script.stimuli)
    ]


def store_script(
    script: Script, recording: Recording, stim_files: Sequence[str], *, first_run: int, **facts: object
) -> None:
    """`first_run` is the run that began the plan; `facts` describe the rig."""
    write_json(recording.source_file(PROTOCOL_FILE), script.protocol.model_dump(mode="json"))
    plan = {"first_run": first_run, "stim_files": stim_files, "trials": list(map(asdict, script.trials))}
    write_json(recording.source_file(PLAN_FILE), {"format_version": FORMAT_VERSION} | facts | plan)


def read_plan_file(recording: Recording) -> dict:
    path = recording.source_file(PLAN_FILE)
    stored = read_json(path)
    check_format_version(stored.get("format_version"), FORMAT_VERSION, path)
    return stored


def read_script(recording: Recording, overrides: Sequence[str] = (), rig: str | Path | None = None) -> Script:
    stored, protocol_file = read_plan_file(recording), recording.source_file(PROTOCOL_FILE)
    trials = [
        Trial(**trial | {"question": trial["question"] and Question(**trial["question"])})
        for trial in stored["trials"]
    ]
    stimuli = [Stimulus(*read_audio(recording.root / "stimuli" / name)) for name in stored["stim_files"]]
    values = merged(read_json(protocol_file), rig_tables(rig))
    return Script(changed_protocol(values, overrides, protocol_file), trials, stimuli)
