"""The whole path on a simulated subject, each step announced with the command that does it."""

import shlex
from itertools import count
from pathlib import Path

from studyio.errors import UserError
from studyio.files import is_occupied

_PROTOCOL, _RECIPE, _SIGNAL = "listen-speak", "ridge-mel", 10
_SHORT_SESSION = ["prompts.count=2", "order.repeats=1"]


def _new_folder(asked: Path | None) -> Path:
    if asked is None:
        names = ("eegspeech-demo" + (f"-{number}" if number > 1 else "") for number in count(1))
        return next(Path(name) for name in names if not is_occupied(Path(name)))
    if is_occupied(asked):
        raise UserError(f"{asked} is not empty. Name a new folder with --out.")
    return asked


def _command(*words: object) -> str:
    return shlex.join(["eegspeech", *map(str, words)])


def _announce(step: int, what: str, *command: object) -> None:
    print(f"\n[{step}/5] {what}\n      {_command(*command)}", flush=True)


def run_demo(out: Path | None, *, serve: bool) -> None:
    folder = _new_folder(out)
    study, run, survey = folder / "study", folder / "run", folder / "survey"
    print(f"All EEG in this demo is simulated, with a response {_SIGNAL} times as strong as in real EEG.")

    shortened = [word for setting in _SHORT_SESSION for word in ("--set", setting)]
    live = (
        "run",
        _PROTOCOL,
        "--study",
        study,
        "--subject",
        "01",
        "--simulate",
        "--signal",
        _SIGNAL,
        *shortened,
    )
    _announce(1, "A short live session, through a real window and LSL", *live)
    from paradigms.session import run_session

    session = run_session(_PROTOCOL, study, "01", simulate=True, signal=_SIGNAL, overrides=_SHORT_SESSION)
    if session.n_done < session.n_planned:
        raise UserError(f"The session was stopped, and so is the demo. What was recorded is in {study}.")

    offline = ("simulate", _PROTOCOL, "--study", study, "--subjects", 2, "--signal", _SIGNAL)
    _announce(2, "More data to train on, faster than real time", *offline)
    from paradigms.simulate import simulate_study

    simulate_study(_PROTOCOL, study, subjects=2, signal=_SIGNAL)

    _announce(3, "Train a decoder from EEG to speech", "train", _RECIPE, "--study", study, "--out", run)
    from decoding.training import train

    train(_RECIPE, study, run)

    _announce(4, "Score it against its controls", "evaluate", run)
    from evaluation.evaluate import evaluate, in_short

    print(in_short(evaluate(run), run))

    _announce(5, "Make a listening test of its output", "survey", "create", run, "--out", survey)
    from listening_test.create import create_survey
    from listening_test.settings import SurveySettings

    create_survey([run], survey, SurveySettings(trials=12, headphone_check="off"))

    places = {
        "Recording (XDF)": session.recording.source_file("eeg.xdf"),
        "Its quality report": session.recording.quality_report(),
        "Study (BIDS)": study,
        "Decoder report": run / "report.html",
        "Scores": run / "results.json",
        "Decoded speech": run / "audio",
        "Listening test": _command("survey", "serve", survey),
        "Its votes": _command("survey", "results", survey),
    }
    print("\nDone. Where each result is (all simulated):")
    print("\n".join(f"  {name:20}{place}" for name, place in places.items()), end="\n\n", flush=True)
    if serve:
        from listening_test.web import server

        server.serve(survey)
