"""Progress of an experiment: a line for each cell that ends, and a sign of life between them."""

import time
from collections.abc import Collection, Mapping
from pathlib import Path
from statistics import fmean

from evaluation.experiments.measures import MEASURES
from evaluation.experiments.wording import number
from evaluation.experiments.worker import RESULTS_FILE, Ending, Job
from studyio.errors import notes
from studyio.files import read_json

_SIGN_OF_LIFE_S = 30.0


def duration_text(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 90 else f"{minutes // 60} h {minutes % 60} min"


class Tracker:
    """`titles` and `failures` are by run folder."""

    def __init__(self, jobs: Collection[Job], titles: Mapping[str, str]) -> None:
        self.failures: dict[str, str] = {}
        self._left = {job.folder: job for job in jobs}
        self._n_jobs, self._titles = len(jobs), titles
        self._durations_s: dict[str, list[float]] = {}
        self._said_at = time.monotonic()

    def ended(self, job: Job, ending: Ending, n_workers: int) -> None:
        del self._left[job.folder]
        if ending.failure:
            self.failures[job.folder], news = ending.failure, f"FAILED. {ending.failure}"
        else:
            self._durations_s.setdefault(job.recipe["name"], []).append(ending.duration_s)
            results = read_json(Path(job.folder, RESULTS_FILE))
            metric, value = results["metric"], results["value"]
            score = f"{MEASURES[metric].label} {'none' if value is None else number(value, metric)}"
            news = f"{score}{' (simulated)' * results['simulated']}, {results['verdict']}"
            news += f", in {duration_text(ending.duration_s)}."
        count = f"[{self._n_jobs - len(self._left)}/{self._n_jobs}]"
        self._say(f"{count} {self._titles[job.folder]}: {news}{self._estimate(n_workers)}")

    def waiting(self, running: Collection[Job], n_workers: int) -> None:
        if time.monotonic() < self._said_at + _SIGN_OF_LIFE_S:
            return
        job = next(iter(running))
        others = f" and {len(running) - 1} more" if len(running) > 1 else ""
        at_work = f"At work on {self._titles[job.folder]}{others}. {_last_line(job.log)}"
        self._say(f"  {at_work if n_workers else 'Waiting for a worker.'}".rstrip())

    def _estimate(self, n_workers: int) -> str:
        """A cell is taken to last as long as those of its recipe did, or else as all did."""
        if not (self._left and self._durations_s):
            return ""
        every = [seconds for each in self._durations_s.values() for seconds in each]
        total_s = sum(fmean(self._durations_s.get(job.recipe["name"], every)) for job in self._left.values())
        return f" About {duration_text(total_s / max(min(n_workers, len(self._left)), 1))} left."

    def _say(self, text: str) -> None:
        notes.info(text)
        self._said_at = time.monotonic()


def _last_line(log: Path) -> str:
    try:
        return log.read_text(encoding="utf-8", errors="replace").strip().rpartition("\n")[2][:120]
    except OSError:
        return ""
