"""Commands about the people in a study: who they are, sharing their data, and removing it."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from eegspeech.commands.options import flag
from studyio.errors import UserError, suggest
from studyio.extras import require

app = typer.Typer()

Subject = Annotated[str, typer.Argument(metavar="SUBJECT", help="The subject's label.")]
StudyFolder = Annotated[Path, typer.Option(metavar="DIR", help="The study folder.")]


@app.command()
def participant(
    subject: Subject,
    study: StudyFolder,
    age: Annotated[str | None, flag("YEARS", "At the first session.")] = None,
    sex: Annotated[str | None, flag("SEX", "female, male or other.")] = None,
    handedness: Annotated[str | None, flag("HAND", "right, left or ambidextrous.")] = None,
    native_language: Annotated[str | None, flag("CODES", "Such as en, or zh,en.")] = None,
    hearing: Annotated[str | None, flag("HEARING", "normal, corrected or impaired.")] = None,
    consent: Annotated[
        str | None, flag("SCOPE", "study, or sharing where anonymous data may be shared.")
    ] = None,
) -> None:
    """Enter or show a subject's age, sex, handedness, language, hearing and consent.

    Example: eegspeech participant 01 --study study --age 24 --consent sharing
    """
    typed = {
        name: text for name, text in locals().items() if name not in ("subject", "study") and text is not None
    }
    from filelock import FileLock

    from studyio.participants import describe_participant
    from studyio.study import Study, bids_label

    subject, known = bids_label(subject, "subject"), sorted({r.subject for r in Study(study).recordings()})
    if subject not in known:
        raise UserError(f"{study} has no recording of subject '{subject}'. {suggest(subject, known)}")
    with FileLock(study / ".lock"):
        cells = describe_participant(study, subject, typed)
    print(
        f"sub-{subject}: {', '.join(f'{name} {cell}' for name, cell in cells.items()) or 'nothing is entered'}"
    )


@app.command()
def export(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="The study folder.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the copy.")],
    anonymous: Annotated[
        bool, typer.Option("--anonymous", help="Leave out voices, originals, dates and notes.")
    ] = False,
    stimuli: Annotated[
        bool, typer.Option("--stimuli", help="Add the stimuli; none may be a subject's voice.")
    ] = False,
) -> None:
    """Write a copy of a study to share, without voices, originals, dates and notes.

    Example: eegspeech export study --out shared-study --anonymous
    """
    if not anonymous:
        raise UserError("Give --anonymous. For a copy with voices and originals, copy the study's folder.")
    require("study")
    from acquisition.sharing import export_anonymous
    from studyio.phrases import counted
    from studyio.study import Study

    count = export_anonymous(Study(study), out, with_stimuli=stimuli)
    print(
        f"Wrote {counted(count, 'recording')} to {out}. Subjects' labels and the trials' texts are unchanged."
    )


@app.command()
def withdraw(
    subject: Subject,
    study: StudyFolder,
    runs: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to look for runs that used the subject.")
    ] = Path(),
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask for confirmation.")] = False,
) -> None:
    """Delete all that a study holds of a subject, and list the runs that used them.

    Example: eegspeech withdraw 03 --study study --runs runs
    """
    from acquisition import withdrawal
    from studyio.phrases import counted
    from studyio.study import Study, bids_label

    if not runs.is_dir():
        raise UserError(f"--runs {runs} is no folder. Check the path.")
    planned = withdrawal.plan_withdrawal(Study(study), subject := bids_label(subject, "subject"))
    used = withdrawal.runs_that_used(planned.study, subject, runs)
    rest = f"{counted(len(planned.stimuli), 'file')} in stimuli/ of no other subject, and a line of participants.tsv"
    print("This deletes, for good:", *planned.folders, rest, sep="\n  ", flush=True)
    if not yes:
        print(f"Type the subject's label, {subject}, to go on: ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip() != subject:
            raise UserError("Nothing was deleted. Type the label to confirm, or give --yes.")
    withdrawal.withdraw(planned)
    print(f"Subject {subject} is removed from {study}.")
    if used:
        print(
            "These runs hold models, scores or speech of theirs. Delete them, or train them again:",
            *used,
            sep="\n  ",
        )
    else:
        print(f"No run under {runs.resolve()} used them.")
    print("Surveys, exported copies, backups and the training cache are not touched.")
