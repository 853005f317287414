"""Someone who types a page's commands, and cuts the long ones short."""

import re
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

from typer.testing import CliRunner

from eegspeech.cli import app
from tests.paradigms.conftest import PATIENCE_S, Operator


def set_flags(*settings):
    return [word for setting in settings for word in ("--set", setting)]


SMALL_STUDY = ["prompts.count=3", "order.repeats=3", "order.practice_trials=0", "order.break_s=0"]
SMALL_STUDY += ["eeg.cap=32", "eeg.sfreq=250"]
_BRIEF = ["training.epochs=1", "scoring.sound_trials=1"]
# Words are added to a command, and never taken away. A later flag wins over the page's.
_SHORTENED = {
    "simulate": ["--subjects", "1", *set_flags(*SMALL_STUDY)],
    "run": ["--simulate", *set_flags("prompts.count=1", "order.repeats=1", "eeg.sfreq=250")],
    "train": set_flags(*_BRIEF, "split.folds=1", "split.test_share=0.3"),
    "experiment": ["--workers", "1", *set_flags(*_BRIEF)],
    "record": ["--duration", "2"],
    "console": ["--no-browser"],
}
# These open a window, a sound card or LSL streams, and so get a process of their own.
_APART = ("run", "doctor", "calibrate", "record", "replay")


class Reader:
    """`added` gives further words by the start of a command. `swapped` stands in for names and addresses."""

    def __init__(self, eegspeech):
        self.added, self.swapped = {}, {}
        self._eegspeech, self._started = eegspeech, []

    def types(self, words):
        if words[0] == "cat":
            Path(words[1]).write_text(words[2], encoding="utf-8")
        elif words == ["wait"]:
            while self._started:
                self._started.pop().finishes()
        elif words[0] == "torchrun":
            program, start = Path(sys.executable).with_name("torchrun"), words.index("eegspeech") + 1
            command = [program, *words[1:start], *self._shortened(words[start:])]
            subprocess.run(command, check=True, timeout=PATIENCE_S)
        else:
            assert words[0] == "eegspeech", f"The reader does not know {words[0]}."
            self._runs(self._shortened([word for word in words[1:] if word != "&"]), words[-1] == "&")

    def leaves(self):
        for operator in self._started:
            operator.process.kill()
            operator.process.wait()

    def _shortened(self, words):
        additions = [*_SHORTENED.items(), *self.added.items()]
        more = [word for start, each in additions if " ".join(words).startswith(start) for word in each]
        words = [
            name for word in words for name in ("*" in word and sorted(map(str, Path().glob(word)))) or [word]
        ]
        return [self.swapped.get(word, word) for word in [*words, *more]]

    def _runs(self, words, in_background):
        if in_background:
            self._started.append(Operator(words))
        elif words[0] in ("monitor", "console") or words[:2] in (["survey", "serve"], ["survey", "preview"]):
            self._visits(words)
        elif words[0] in _APART or "--live" in words:
            self._eegspeech(*words, input="65\n")  # The meter's reading, should `calibrate` ask.
        else:
            result = CliRunner().invoke(app, words, catch_exceptions=False)
            assert result.exit_code == 0, result.output

    def _visits(self, words):
        self._started.append(server := Operator(words))
        printed = server.reads("http")
        port = words[words.index("--port") + 1] if "--port" in words else re.search(r":(\d+)", printed)[1]
        key = "".join(re.findall(r"\?key=\S+", printed))
        browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def page():
            try:
                with browser.open(f"http://127.0.0.1:{port}/{key}") as reply:
                    return reply.read()
            except ConnectionError:
                return None
            except urllib.error.URLError as error:
                assert isinstance(error.reason, ConnectionError), error

        assert b"<title>" in server.while_running(page)
        server.process.send_signal(signal.SIGINT)
        self._started.pop().finishes()
