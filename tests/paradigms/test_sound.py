import numpy as np
import pyloudnorm
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal as dsp

from acquisition.simulation.voice import VOICE_RATE, synthesize
from paradigms.calibration.store import Calibration
from paradigms.protocol import Noise
from paradigms.protocol_files import load_protocol
from paradigms.script import make_script
from paradigms.sound.converter_clock import ConverterClock
from paradigms.sound.levels import playable_levels
from paradigms.sound.mixer import Mixer
from paradigms.sound.noise import noise_loop
from studyio.audio import resample
from studyio.errors import UserError

RATE = 16000


def db(samples):
    return 10 * np.log10(np.mean(np.square(samples, dtype=float)))


def script_of(folder, rows):
    (folder / "list.csv").write_text("text,sound\n" + "\n".join(rows))
    return make_script(load_protocol("listen-speak", [f"prompts.file='{folder / 'list.csv'}'"]), "01")


def test_stimuli_of_any_format_rate_and_level_come_out_equally_loud(tmp_path):
    speech = synthesize("We walked home slowly.")
    files = {"a.wav": (8000, 0.01), "b.flac": (96000, 0.9), "c.ogg": (22050, 0.1), "D.MP3": (44100, 0.3)}
    for name, (rate, gain) in files.items():
        soundfile.write(tmp_path / name, np.tile(gain * resample(speech, VOICE_RATE, rate)[:, None], 2), rate)
    for stimulus in script_of(tmp_path, [f"{name},{name.lower()}" for name in files]).stimuli:
        assert stimulus.duration_s == pytest.approx(len(speech) / VOICE_RATE, abs=0.06)
        loudness = pyloudnorm.Meter(stimulus.rate).integrated_loudness(stimulus.samples)
        assert loudness == pytest.approx(-30, abs=0.2)


def test_sounds_in_a_folder_are_found_by_their_text(tmp_path):
    soundfile.write(tmp_path / "good_morning.wav", synthesize("good morning"), VOICE_RATE)
    overrides = [f"prompts.sounds='{tmp_path}'", "prompts.texts=['Good morning!']"]
    assert not make_script(load_protocol("listen", overrides), "01").stimuli[0].is_draft


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Two,tow.wav", "line 3: .* does not exist. Did you mean 'two.wav'"),
        ("Two,", "line 3: 'Two' has no sound"),
        ("Two,two.wav", "is silent"),
    ],
)
def test_a_faulty_stimulus_is_named(tmp_path, row, message):
    soundfile.write(tmp_path / "one.wav", synthesize("one"), VOICE_RATE)
    soundfile.write(tmp_path / "two.wav", np.zeros(8000), VOICE_RATE)
    with pytest.raises(UserError, match=message):
        script_of(tmp_path, ["One,one.wav", row])


@pytest.mark.parametrize("kind", ["white", "pink", "babble", "music"])
def test_noise_keeps_its_level_across_the_loops_end(kind):
    loop = noise_loop(Noise(kind=kind), RATE)
    levels = [db(second) for second in np.roll(loop, RATE // 2).reshape(-1, RATE)]
    assert np.abs(levels).max() < 0.7
    assert abs(loop[0] - loop[-1]) <= np.quantile(np.abs(np.diff(loop)), 0.999)


@pytest.mark.parametrize(("kind", "slope"), [("white", 0), ("pink", -1)])
def test_noise_has_its_colour(kind, slope):
    frequencies, power = dsp.welch(noise_loop(Noise(kind=kind), RATE), RATE, nperseg=1024)
    band = (frequencies > 100) & (frequencies < 7000)
    assert np.polyfit(np.log(frequencies[band]), np.log(power[band]), 1)[0] == pytest.approx(slope, abs=0.05)


def test_the_labs_own_noise_loops_with_no_click_and_no_hole(tmp_path):
    hum = np.cos(2 * np.pi * 100.3 * np.arange(3 * RATE) / RATE)
    soundfile.write(tmp_path / "hum.wav", np.pad(0.5 * hum, 800), RATE)
    twice = np.tile(noise_loop(Noise(kind="file", file=tmp_path / "hum.wav"), RATE), 2)
    assert np.abs(np.diff(twice)).max() < 0.1
    seam = len(twice) // 2
    assert db(twice[seam - 320 : seam + 320]) == pytest.approx(0, abs=1)


@settings(max_examples=25)
@given(st.lists(st.integers(1, 900), min_size=1, max_size=12))
def test_the_mix_does_not_depend_on_block_sizes(sizes):
    def mixer():
        made = Mixer(1000, np.sin(np.arange(333.0)), fade_s=0.5)
        made.fade_noise_to(0.1)
        made.play(np.linspace(0, 1, 700, dtype=np.float32))
        return made

    in_blocks = mixer()
    blocks = [in_blocks.render(size, 0.0) for size in sizes]
    np.testing.assert_allclose(np.concatenate(blocks), mixer().render(sum(sizes), 0.0), atol=1e-6)


def test_noise_fades_in_and_turns_round_without_a_step():
    mixer = Mixer(1000, np.ones(10), fade_s=1.0)
    mixer.fade_noise_to(0.5)
    rising = mixer.render(600, 0.0)
    mixer.fade_noise_to(0.0)
    whole = np.concatenate([[0], rising, mixer.render(1100, 0.0)])
    assert np.abs(np.diff(whole)).max() < 0.001 and whole.max() > 0.3 and whole[-1] == 0


def test_levels_follow_the_calibration_and_never_clip():
    script = make_script(load_protocol("listen-speak", ["prompts.count=1"]), "01")
    levels = playable_levels(script, None, Calibration(full_scale_db=110))
    assert db(levels.speech_gain * script.stimuli[0].samples) == pytest.approx(65 - 110, abs=0.01)
    assert (levels.calibration.unit, Calibration().unit) == ("dB SPL", "dB (nominal)")
    with pytest.raises(UserError, match="would clip"):
        playable_levels(script, None, Calibration(full_scale_db=70))


def test_the_converter_clock_passes_over_jitter_and_notices_a_slip_that_the_driver_hid():
    true = 5 + 0.01 * np.arange(300) + 0.07 * (np.arange(300) >= 200)
    reported = true + np.random.default_rng(0).normal(0, 0.0005, 300) - 0.03 * (np.arange(300) // 4 == 25)
    clock = ConverterClock(48000)
    errors = np.abs([clock.stamp(time, 480, slipped=False) for time in reported] - true)
    assert max(errors[15:200].max(), errors[215:].max()) < 0.0007
    assert clock.n_slips == 1


@pytest.mark.parametrize("n_wrong", [2, 4, 5])
def test_the_converter_clock_takes_no_slip_from_reports_that_are_wrong_in_part_of_each_burst(n_wrong):
    true = 5 + 0.01 * np.arange(3000)
    clock = ConverterClock(48000)
    stamps = [
        clock.stamp(t - 0.01 * (n % 10 >= 10 - n_wrong), 480, slipped=False) for n, t in enumerate(true)
    ]
    assert clock.n_slips == 0 and clock.is_steady
    if n_wrong < 5:
        np.testing.assert_allclose(stamps, true, rtol=0, atol=1e-6)


@pytest.mark.parametrize("drift", [-80e-6, 0, 50e-6])
def test_the_converter_clock_keeps_to_the_crystal_while_the_reports_stray(drift):
    elapsed = 0.01 * np.arange(15_000)
    true = 5 + (1 + drift) * elapsed
    # As PulseAudio's do after one late reading: a step, which dies away over seconds.
    strays = sum(0.003 * (elapsed > at) * np.exp(-np.abs(elapsed - at) / 2) for at in (0, 70, 120))
    reported = true + strays + np.random.default_rng(0).normal(0, 0.0001, len(true))
    clock = ConverterClock(48000)
    stamps, steady = np.array([(clock.stamp(t, 480, slipped=False), clock.is_steady) for t in reported]).T
    assert 4 < elapsed[steady.argmax()] < 10
    assert np.abs(stamps - true)[steady > 0].max() < 0.0007
    assert np.abs(stamps - true)[elapsed > 60].max() < 0.00025
    assert clock.n_slips == 0


@pytest.mark.parametrize("is_lasting", [False, True])
def test_the_converter_clock_takes_a_small_jump_for_a_slip_only_if_it_lasts(is_lasting):
    elapsed = 0.01 * np.arange(6000)
    true = 5 + elapsed + 0.01 * is_lasting * (elapsed > 30)
    strays = sum(0.01 * (elapsed > at) * np.exp(-np.abs(elapsed - at) / 2) for at in (10, 20))
    clock = ConverterClock(48000)
    errors = np.abs([clock.stamp(time, 480, slipped=False) for time in true - strays] - true)
    assert clock.n_slips == is_lasting
    assert errors[(elapsed < 30) | (elapsed > 39)].max() < 0.0005


def test_the_converter_clock_does_not_wait_for_ever_on_a_driver_with_coarse_times():
    true = 5 + 0.01 * np.arange(6000)
    reported = true + np.random.default_rng(0).uniform(-0.002, 0.002, len(true))
    clock = ConverterClock(48000)
    errors = [clock.stamp(time, 480, slipped=False) for time in reported] - true
    assert clock.is_steady
    assert np.abs(errors[3000:]).max() < 0.0003
