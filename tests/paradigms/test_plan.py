import json
import os
import subprocess
import sys
from collections import Counter
from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from paradigms.plan import make_plan
from paradigms.prompts import read_prompts
from paradigms.protocol_files import load_protocol
from paradigms.script import make_script


def plan_of(name, *overrides, subject="01"):
    protocol = load_protocol(name, overrides)
    prompts = read_prompts(protocol.prompts)
    return make_plan(protocol, prompts, [2.0] * len(prompts), subject)


@settings(max_examples=40)
@given(st.integers(3, 30), st.integers(1, 6), st.integers(0, 2**40))
def test_every_block_holds_every_prompt_once_and_none_comes_twice_in_a_row(count, repeats, seed):
    trials = plan_of("listen-speak", f"prompts.count={count}", f"order.repeats={repeats}", f"seed={seed}")
    assert len({(trial.block, trial.text) for trial in trials}) == len(trials) == count * repeats
    assert all(before.text != after.text for before, after in pairwise(trials))
    assert all(1.0 <= trial.gap_s <= 1.5 for trial in trials)
    assert len({trial.gap_s for trial in trials}) > 1


def test_the_order_follows_the_seed_and_the_subject():
    first = plan_of("listen-speak")
    assert first == plan_of("listen-speak")
    for other in (plan_of("listen-speak", "seed=1"), plan_of("listen-speak", subject="02")):
        assert [trial.text for trial in other] != [trial.text for trial in first]


def test_each_sentence_meets_each_noise_level_equally_often():
    trials = plan_of("noise-playback", "order.repeats=6", 'noise.levels_db=["Silence", 50, 65]')
    counts = Counter((trial.text, trial.noise_db) for trial in trials)
    assert (len(counts), set(counts.values())) == (27, {2})
    assert len({(trial.block, trial.noise_db) for trial in trials}) == 6


def test_listen_has_hundreds_of_sentences_and_fair_questions():
    trials = plan_of("listen")
    asked = [trial for trial in trials if trial.question]
    assert (len({trial.text for trial in trials}), trials[-1].block, len(asked)) == (300, 6, 30)
    assert sum(trial.question.answer_is_yes for trial in asked) == 15
    for trial in asked:
        assert (trial.question.text.split("“")[1].split("”")[0] in trial.text) == trial.question.answer_is_yes


def test_the_built_in_sentences_differ_in_length():
    stimuli = make_script(load_protocol("listen-speak", ["prompts.count=30"]), "01").stimuli
    lengths_s = sorted(stimulus.duration_s for stimulus in stimuli)
    assert 1.45 < lengths_s[0] < 1.7 and 3.2 < lengths_s[-1] < 3.55


def test_a_console_in_a_legacy_code_page_gets_escapes_and_no_error():
    screen, console = os.openpty()
    command = [sys.executable, "-m", "eegspeech", "plan", "imagined-speech", "--set", "order.repeats=1"]
    done = subprocess.run(command, stdout=console, env=os.environ | {"PYTHONIOENCODING": "cp437"})
    shown = os.read(screen, 4096)
    os.close(console), os.close(screen)
    assert done.returncode == 0 and rb"\u8111\u7535" in shown


def test_plan_prints_the_imagined_speech_session_of_the_paper(eegspeech):
    legacy_locale = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = eegspeech("plan", "imagined-speech", "--json", env=legacy_locale, encoding="utf-8").stdout
    assert "脑电" in printed
    plan = json.loads(printed)
    assert Counter(trial["text"] for trial in plan["trials"]) == dict.fromkeys(
        ["脑电", "合成", "中文", "语音"], 15
    )
    assert {trial["block"] for trial in plan["trials"]} == set(range(1, 16))
    assert {tuple(trial["phases"]) for trial in plan["trials"]} == {("word", "rest", "speak", "imagine")}
    gaps_s = sum(trial["gap_s"] for trial in plan["practice"] + plan["trials"])
    assert abs(plan["duration_s"] - (64 * 8 + gaps_s + 14 * 10 + 16)) < 0.01
