"""The streaming decoder alone: any chunking gives what the whole recording gives."""

import shutil
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from decoding.cleaning import apply_cleaning, cleaning_summary
from decoding.cleaning.state import pack_state
from decoding.inference import decode_recordings
from decoding.live.chain import Chain, Model, live_chain
from decoding.live.continuous import Frames, why_not_continuous
from decoding.live.decoder import StreamDecoder
from decoding.live.trialwise import LOOK_AHEAD_S
from decoding.live.windows import Windows
from decoding.run import Run
from decoding.training import train
from studyio.audio import read_audio
from studyio.errors import UserError
from studyio.events import GAP, JOIN, Event, write_events
from studyio.study import Study

STORED = Path(__file__).parents[2] / "stored" / "format_1"
(RECORDING,) = Study(STORED / "study").recordings()
SFREQ = 160
CAUSAL = ["cleaning.causal=true", "split.folds=1", "split.test_share=0.2", "training.epochs=1"]
NO_ICA = [*CAUSAL, "cleaning.ica=none"]
TRAINED = {
    "ridge": ("ridge-causal", CAUSAL),
    "features": (
        "ridge-envelope",
        [
            *CAUSAL,
            "cleaning.filter=fir",
            "cleaning.low_hz=2",
            "cleaning.sfreq=0",
            "options.lags_s=[-0.1, 0.1]",
            "features.kind=statistical",
            "features.rate=30",
            "features.kpca=4",
            "features.deltas=true",
        ],
    ),
    "lstm": ("lstm-mfcc", [*CAUSAL, "options.hidden=8"]),
    "tcn": (
        "tcn-waveform",
        [*NO_ICA, "cleaning.sfreq=100", "options.filters=[4, 4]", "options.dilations=[1, 2]"],
    ),
    "isolated": ("ridge-mel", [*CAUSAL[1:], "data.isolate=true"]),
    "joined": ("word-classifier", ["data.condition=listen+speak", "split.folds=2"]),
}
chunk_sizes = st.lists(st.sampled_from([1, 2, 3, 7, 16, 50, 333, 2000]), min_size=1, max_size=5)


@pytest.fixture(scope="module")
def run_of(tmp_path_factory):
    @cache
    def run(name):
        if name not in TRAINED:
            return Run(STORED / "runs" / name)
        recipe, overrides = TRAINED[name]
        return Run(
            train(recipe, STORED / "study", tmp_path_factory.mktemp(name) / "run", overrides=overrides)
        )

    return run


@cache
def raw():
    return RECORDING.read_raw().load_data()


@cache
def chain_of(run):
    return live_chain(Model(run, "01"), raw().ch_names, SFREQ, RECORDING.name, None)


def streamed(chain, sizes, volts=None, events=None, late_s=0.0, windows=None):
    """The outputs, each with the number of samples that had come. Phases are told `late_s` after their time."""
    volts = raw().get_data() if volts is None else volts
    events = RECORDING.events() if events is None else events
    told = [(e.onset, replace(e, duration=0.0)) for e in events] + [(e.onset + e.duration, e) for e in events]
    told.sort(key=lambda item: item[0])
    decoder, outputs = StreamDecoder(chain, RECORDING.name, windows), []
    edges = np.cumsum([0, *sizes * volts.shape[1]])
    for start, stop in pairwise([*edges[edges < volts.shape[1]].tolist(), volts.shape[1]]):
        while told and told[0][0] + late_s <= stop / SFREQ:
            decoder.add_event(told.pop(0)[1])
        decoder.add_samples(start, volts[:, start:stop])
        outputs += [(stop, output) for output in decoder.outputs()]
    for _, event in told:
        decoder.add_event(event)
    decoder.finish()
    return outputs + [(None, output) for output in decoder.outputs()]


def trials(outputs):
    return {output.window.name: output for _, output in outputs if not isinstance(output, Frames)}


def predicted_at_once(chain, start, stop):
    model, part = chain.model, raw().copy().crop(start / SFREQ, (stop - 1) / SFREQ)
    return chain.predict([apply_cleaning(part, model.cleaning, model.own_cleaning(None)).signal])


@pytest.mark.parametrize("name", ["ridge", "features", "lstm", "tcn"])
@settings(max_examples=6)
@given(sizes=chunk_sizes, n_samples=st.sampled_from([5, 30, 321, 400]))
def test_streamed_frames_are_those_of_the_whole_recording(run_of, name, sizes, n_samples):
    chain = chain_of(run_of(name))
    outputs = streamed(chain, sizes, raw().get_data(stop=n_samples), events=[])
    expected = predicted_at_once(chain, 0, n_samples)
    found = np.concatenate([output.frames for _, output in outputs])
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("name", ["ridge", "features", "lstm"])
def test_a_frame_comes_as_soon_as_its_stated_delay_allows(run_of, name):
    chain = chain_of(run_of(name))
    outputs = streamed(chain, [1], raw().get_data(stop=240), events=[])
    waits_s = [(n - 1) / SFREQ - output.time_s for n, output in outputs if n and output.time_s > 0.3]
    assert len(waits_s) > 20
    assert waits_s == pytest.approx([StreamDecoder(chain, "").delay_s] * len(waits_s), abs=1 / SFREQ)


def test_muscle_components_are_restored_chunk_by_chunk(run_of):
    model, rng = Model(run_of("ridge"), "01"), np.random.default_rng(0)
    state = model.own_cleaning(None) | {
        "muscle": rng.normal(size=(2, 8)),
        "restoring": rng.normal(size=(8, 2)),
    }
    clean = Chain(model, state, raw().ch_names, SFREQ).cleaner.stream(0)
    found = np.hstack([clean(chunk) for chunk in np.array_split(raw().get_data(), 2000, axis=1)])
    np.testing.assert_allclose(found, apply_cleaning(raw(), model.cleaning, state).signal, atol=1e-9)


def test_frames_start_afresh_after_a_seam_and_after_lost_samples(run_of):
    chain, volts = chain_of(run_of("ridge")), raw().get_data(stop=1200)
    volts[3, 720:800] = np.nan
    outputs = [o for _, o in streamed(chain, [37], volts, events=[Event(2.0, 0.0, JOIN)])]
    assert [output.time_s for output in outputs if output.is_first] == [0, 2, 5]
    expected = [predicted_at_once(chain, *stretch) for stretch in ((0, 320), (320, 720), (800, 1200))]
    np.testing.assert_allclose(
        np.concatenate([o.frames for o in outputs]), np.concatenate(expected), atol=1e-3
    )


@pytest.fixture(scope="module")
def offline(run_of, tmp_path_factory):
    @cache
    def rows(name, **options):
        folder = tmp_path_factory.mktemp("offline") / "out"
        return decode_recordings(run_of(name), [RECORDING], folder, **options)

    return rows


def assert_same(decoded, rows):
    assert list(decoded) == [row["trial"] for row in rows]
    for row, live in zip(rows, decoded.values(), strict=True):
        if "text" in row:
            assert live.output == row["text"]
        elif live.sound is None:
            written = np.loadtxt(row["file"], delimiter=",", skiprows=1, encoding="utf-8-sig")
            np.testing.assert_array_equal(live.output, written[:, 1:])
        else:
            loudest = max(np.abs(live.sound).max() / 0.95, 1)
            np.testing.assert_allclose(live.sound / loudest, read_audio(row["file"])[0], atol=2**-15)


@pytest.mark.parametrize("name", ["ridge-envelope", "word-classifier", "ctc", "lstm-mfcc", "joined"])
@settings(max_examples=3)
@given(sizes=chunk_sizes, late_s=st.sampled_from([-1.0, 0.0, 2.5]))
def test_trials_equal_those_of_the_file_whatever_the_chunks(run_of, offline, name, sizes, late_s):
    decoded = trials(streamed(chain_of(run_of(name)), [40, *sizes], late_s=late_s))
    assert len(decoded) == 8
    assert_same(decoded, offline(name, as_live=True))


def test_windows_equal_those_of_the_file(run_of, offline):
    windows = Windows(4.0, 2.5)
    decoded = trials(streamed(chain_of(run_of("ridge-envelope")), [23], windows=windows))
    assert [each.window.start_s for each in decoded.values()] == [2.5 * n for n in range(9)]
    assert_same(decoded, offline("ridge-envelope", windows=windows))


def test_trials_that_training_filtered_alone_are_exactly_those_that_evaluate_scores(run_of, offline):
    assert_same(trials(streamed(chain_of(run_of("isolated")), [100])), offline("isolated", as_live=False))


def test_a_trial_needs_only_a_short_look_ahead_and_stays_near_what_evaluate_scores(run_of, offline):
    outputs = streamed(chain_of(run_of("ridge-envelope")), [1])
    for (n_samples, live), row in zip(outputs, offline("ridge-envelope", as_live=False), strict=True):
        assert n_samples == round((live.window.end_s + 0.25 + LOOK_AHEAD_S) * SFREQ)
        whole = np.loadtxt(row["file"], delimiter=",", skiprows=1, encoding="utf-8-sig")[:, 1]
        assert np.corrcoef(live.output[:, 0], whole)[0, 1] > 0.97


def test_a_file_with_a_gap_gives_what_its_stream_would(run_of, tmp_path, caplog):
    (recording,) = Study(shutil.copytree(STORED / "study", tmp_path / "study")).recordings()
    lost_at = round(recording.events()[3].onset * SFREQ) + 16
    write_events(recording.file("events.tsv"), [*recording.events(), Event(lost_at / SFREQ, 0.1, GAP)])
    rows = decode_recordings(run_of("ridge-envelope"), [recording], tmp_path / "out", as_live=True)
    decoder = StreamDecoder(chain_of(run_of("ridge-envelope")), recording.name)
    for event in recording.events():
        decoder.add_event(event)
    decoder.add_samples(0, raw().get_data(stop=lost_at))
    decoder.add_samples(lost_at + 16, raw().get_data(start=lost_at + 16))
    decoded = {output.window.name: output for output in decoder.outputs()}
    assert_same(decoded, rows)
    assert [each.is_whole for each in decoded.values()] == [True, False, *[True] * 6]


def test_a_window_across_a_seam_is_marked(run_of):
    decoder = StreamDecoder(chain_of(run_of("ridge-envelope")), "", Windows(1.0))
    for seam_s in (1.5, 3.0):
        decoder.add_event(Event(seam_s, 0.0, JOIN))
    decoder.add_samples(0, raw().get_data(stop=5 * SFREQ))
    assert [output.is_whole for output in decoder.outputs()] == [True, False, True, True]


def test_a_repeated_trial_keeps_both_outputs_and_one_cut_short_stops_nothing(run_of):
    spoken = [event for event in RECORDING.events() if event.condition == "speak"]
    events = [spoken[0], replace(spoken[1], trial=1), replace(spoken[2], duration=0.004), spoken[3]]
    events += [replace(spoken[4], status="practice"), replace(spoken[7], duration=9.0)]
    names = [
        name.rpartition("_")[2] for name in trials(streamed(chain_of(run_of("ctc")), [50], events=events))
    ]
    assert names == ["trial-001", "trial-001-2", "trial-004"]


def test_a_run_says_why_it_needs_the_future(run_of):
    assert why_not_continuous(chain_of(run_of("ridge"))) == []
    assert "reads a whole trial" in why_not_continuous(chain_of(run_of("ctc")))[0]
    assert ["cleaning.causal" in reason for reason in why_not_continuous(chain_of(run_of("lstm-mfcc")))] == [
        True
    ]
    assert "data.isolate" in why_not_continuous(chain_of(run_of("isolated")))[1]


def test_an_older_causal_run_keeps_the_resampling_that_it_was_trained_with(run_of):
    model = Model(run_of("ridge"), "01")
    summary = cleaning_summary(new := model.own_cleaning(None))
    old = new | pack_state(
        {k: v for k, v in summary.items() if k not in ("input_sfreq", "causal_resampling")}, {}
    )
    assert "resampling looks ahead" in why_not_continuous(Chain(model, old, raw().ch_names, SFREQ))[0]
    signals = [apply_cleaning(raw(), model.cleaning, state).signal for state in (old, new)]
    assert (
        np.corrcoef(signals[0][0, :-2], signals[1][0, 2:])[0, 1]
        > np.corrcoef(signals[0][0], signals[1][0])[0, 1]
    )


def test_channels_go_by_name_and_a_mismatch_lists_the_difference(run_of, offline):
    model, names = Model(run_of("ridge-envelope"), "01"), raw().ch_names
    chain = live_chain(model, ["Trigger", *(name.upper() for name in reversed(names))], SFREQ, None, None)
    volts = np.vstack([np.ones(raw().n_times), raw().get_data()[::-1]])
    assert_same(trials(streamed(chain, [500], volts)), offline("ridge-envelope", as_live=True))
    with pytest.raises(UserError, match=r"trained on: F7, F8 \(it has besides: Oz\)"):
        live_chain(model, ["Oz", *names[2:]], SFREQ, None, None)
    with pytest.raises(UserError, match="several channels named Cz"):
        live_chain(model, [*names, "Cz"], SFREQ, None, None)
    with pytest.raises(UserError, match=r"has 32 Hz.*trained on: F7 "):
        live_chain(model, names[1:], 32, None, None)
    for name in ("ridge", "ctc"):
        with pytest.raises(UserError, match="at 160 Hz, and this EEG has 500 Hz"):
            live_chain(Model(run_of(name), "01"), names, 500, None, None)


def test_someone_new_needs_a_calibration_only_where_cleaning_is_personal(run_of):
    live_chain(Model(run_of("ridge"), None), raw().ch_names, SFREQ, None, None)
    with pytest.raises(UserError, match="--calibration"):
        live_chain(Model(run_of("lstm"), None), raw().ch_names, SFREQ, None, None)
    assert (
        len(
            trials(
                streamed(
                    live_chain(Model(run_of("lstm"), None), raw().ch_names, SFREQ, None, RECORDING), [999]
                )
            )
        )
        == 8
    )
