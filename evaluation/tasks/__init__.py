"""Tasks: how each kind of output is scored. A model names its task in `output`."""

from pkgutil import resolve_name

from decoding.run import Run
from evaluation.tasks.base import Task
from studyio.errors import UserError, suggest

# By name, since some import PyTorch.
TASKS = {
    "frames": "evaluation.tasks.frames:FramesTask",
    "fesde": "evaluation.tasks.fesde:FesdeTask",
    "text": "evaluation.tasks.text:TextTask",
    "word": "evaluation.tasks.word:WordTask",
    "imagined-speech": "evaluation.tasks.imagined_speech:ImaginedSpeechTask",
    "match-mismatch": "evaluation.tasks.match_mismatch:MatchMismatchTask",
    "retrieval": "evaluation.tasks.retrieval:RetrievalTask",
    "response": "evaluation.tasks.response:ResponseTask",
}


def task_for(run: Run) -> Task:
    if (name := run.model.output) not in TASKS:
        raise UserError(
            f"{run.model.__name__} has output = '{name}', which no task scores. {suggest(name, TASKS)}"
        )
    return resolve_name(TASKS[name])(run)
