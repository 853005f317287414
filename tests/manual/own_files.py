"""The files that a page takes its reader to have. Each function makes some in the current folder."""

import gzip
import shutil
from pathlib import Path

import mne
import numpy as np
import soundfile
from scipy.io import savemat

from acquisition.simulation.voice import synthesize
from benchmarks.alignment_session import Device, Markers, write_session
from benchmarks.spoken_studies import Take, import_takes
from decoding.text.arpa import to_arpa
from decoding.text.ngrams import fit_ngrams
from studyio.audio import write_audio
from studyio.study import Study
from tests.listening_test.listener import write_run
from tests.manual.pages import ROOT, blocks

SHARED = Path("..")
NOISE = np.random.default_rng(0).normal(0, 1, 200_000)


def _sound(name, samples, rate=8000):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(name, samples, rate)


def study():
    shutil.copytree(SHARED / "study", "study")


def spoken_trial():
    import_takes(Path("study"), [Take("Open the window.", synthesize("Open the window."))])


def new_session():
    raw = Study(SHARED / "study").recordings()[0].read_raw().crop(0, 16)
    signal = 1e6 * raw.get_data().T
    amplifier = Device(
        "amplifier",
        "EEG",
        signal=lambda times: signal[np.round(times * raw.info["sfreq"]).astype(int)],
        labels=raw.ch_names,
        sfreq=raw.info["sfreq"],
    )
    write_session(Path("session.xdf"), 14, amplifier, Markers("cues", "Markers", sent=[(1, "go")]))
    shutil.copy("session.xdf", "new-session.xdf")


def language_model():
    texts = [event.text for event in Study(SHARED / "study").recordings()[0].events()]
    Path("english.arpa.gz").write_bytes(gzip.compress(to_arpa(fit_ngrams(texts, "words", 2)).encode()))


def other_data():
    shutil.copytree(SHARED / "study", "other-study")
    shutil.copytree(SHARED / "study" / "stimuli", "wavs")


def own_model():
    Path("convolution.py").write_text(*blocks("own-models.md", "python"))
    Path("convolution.toml").write_text(*blocks("own-models.md", "toml"))


def table_of_trials():
    Path("trials.csv").write_text(next(block for block in blocks("importing.md", "") if "subject," in block))
    eeg = 20 * NOISE[:1280].reshape(320, 4)
    np.savez("s1_000.npz", eeg=eeg, envelope=np.abs(NOISE[:320]))
    savemat("s1_001.mat", {"data": {"eeg": eeg[::-1]}})
    _sound("said/001.wav", 0.1 * NOISE[:40_000])


def vendor_files():
    """One session as BrainVision and as BDF, with a mapping, and a sound recorder that got the same pulses."""
    pulses_s = np.array([1.0, 3.5, 7.2, 12.0, 18.3])

    def pulses(times):
        return 1.0 * np.any([(times >= at) & (times < at + 0.02) for at in pulses_s], axis=0)

    signals = np.vstack([2e-5 * NOISE[:30_000].reshape(3, -1), 1e-3 * pulses(np.arange(10_000) / 500)])
    raw = mne.io.RawArray(signals, mne.create_info(["Fz", "Cz", "Pz", "Erg1"], 500, "eeg"), verbose="error")
    markers = {2.0: "Comment/play yes", 4.0: "Stimulus/S 12", 6.0: "Stimulus/S 13"}
    markers |= dict.fromkeys(pulses_s, "Stimulus/S 99")
    raw.set_annotations(mne.Annotations(list(markers), 0, list(markers.values())))
    for name in ("session.vhdr", "session2.vhdr", "session.bdf"):
        # A study knows data by its content, so no two are alike.
        raw.apply_function(lambda values: np.roll(values, 7), picks="Cz").export(name, verbose="error")
    Path("mapping.toml").write_text(blocks("importing.md", "toml")[1])
    _sound("sounds/yes.wav", 0.1 * NOISE[:4000])
    _sound("voice.wav", np.c_[0.05 * NOISE[:176_000], 0.9 * pulses(np.arange(176_000) / 8000 - 1.3)])


def headset_runs():
    header = next(block for block in blocks("importing.md", "") if "Marker0" in block).splitlines()[0]
    Path("tones.toml").write_text(blocks("importing.md", "toml")[0])
    for run, eeg in enumerate(20 * NOISE[:96_000].reshape(3, -1, 5), start=1):
        markers = np.zeros(len(eeg))
        markers[200::1000] = [1, 2, 2, 1, 2, 1, 1]
        table = np.c_[52 + np.arange(len(eeg)) / 256, eeg, markers]
        np.savetxt(f"run-{run}.csv", table, "%.3f", ",", header=header, comments="")


def epoch_files():
    trials = NOISE[:6000].reshape(6, 4, 250)
    np.savez("words.npz", X=20 * trials, y=["up", "down"] * 3)
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], 250, "eeg")
    mne.EpochsArray(1e-5 * trials, info, verbose="error").save("sub-03_task-words-epo.fif", verbose="error")


def bids_set():
    Path("n400/sub-07/eeg").mkdir(parents=True)
    Path("n400/dataset_description.json").write_text('{"Name": "N400", "BIDSVersion": "1.4.0"}')
    info = mne.create_info(["Fz", "Cz", "Pz"], 100, "eeg")
    raw = mne.io.RawArray(2e-5 * NOISE[:3000].reshape(3, -1), info, verbose="error")
    raw.export("n400/sub-07/eeg/sub-07_task-N400_eeg.edf", verbose="error")
    Path("n400/sub-07/eeg/sub-07_task-N400_events.tsv").write_text(
        "onset\tduration\tstim_file\n2\t1\ta.wav\n"
    )
    _sound("n400/stimuli/a.wav", 0.1 * NOISE[:8000])


def digits():
    for digit, file in enumerate(2 * sorted((SHARED / "study" / "stimuli").iterdir())):
        samples, rate = soundfile.read(file)
        _sound(f"digits/{digit}.wav", samples[digit * rate // 10 :][: rate // 2], rate)


def evaluated_run():
    write_run(Path("runs/ets"))


def survey():
    shutil.copytree(ROOT / "tests/stored/format_1/survey", "survey")
    Path("survey/owner-secret.txt").write_text("the owner's secret")


def fixed_clip():
    write_audio(Path("fixed/decoded/apple.wav"), 0.1 * np.sin(np.arange(4000)), 16_000)


def votes():
    scores = {"reference": 100, "codec": 60, "anchor": 20}
    rows = [f"{r},{i},{c},{score - r - i}" for r in range(3) for i in range(2) for c, score in scores.items()]
    Path("votes.csv").write_text("\n".join(["rater,item,condition,score", *rows]))


def outputs_to_score():
    heard = {e.stim_file: e.text for e in Study(SHARED / "study").recordings()[0].events() if e.stim_file}
    heard = dict(list(heard.items())[:2])
    for number, name in enumerate(heard):
        samples, rate = soundfile.read(SHARED / "study" / "stimuli" / name)
        for folder in ("real", "runs/lstm/audio/reference"):
            _sound(f"{folder}/{number}.wav", samples, rate)
        for folder in ("synthetic", "runs/lstm/audio/decoded"):
            _sound(f"{folder}/{number}.wav", 0.5 * samples + 0.01 * NOISE[: len(samples)], rate)
    shutil.copy("real/0.wav", "reference.wav")
    shutil.copy("synthetic/0.wav", "output.wav")
    Path("aligned").mkdir()
    table = "\n".join(["id,text", *(f"{number},{text}" for number, text in enumerate(heard.values()))])
    for name in ("sentences.csv", "references.csv"):
        Path(name).write_text(table)
    Path("outputs.csv").write_text(table.replace("the", "a"))
