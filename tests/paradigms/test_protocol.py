from pathlib import Path

import pytest

from paradigms.protocol_files import BUILT_IN, changed_protocol, copy_protocol, load_protocol
from paradigms.script import make_script
from studyio.errors import UserError

STORED = Path(__file__).parents[1] / "stored/format_1/protocol.toml"


def test_a_protocol_of_format_1_still_opens_and_gives_its_plan():
    protocol = load_protocol(STORED)
    assert (protocol.task, list(protocol.phases)) == ("vowelsinnoise", ["hear", "say"])
    assert protocol.noise.levels_db == (None, 55)
    trials = make_script(protocol, "01").trials
    assert [trial.block for trial in trials] == [0, 1, 1, 2, 2]
    assert sorted(trial.text for trial in trials[1:]) == ["hard", "hard", "heed", "heed"]


@pytest.mark.parametrize("name", [STORED, "listen-speak", "imagined-speech", "noise-playback", "listen"])
def test_a_resolved_protocol_reads_back_the_same(name):
    protocol = load_protocol(name)
    assert changed_protocol(protocol.model_dump(mode="json"), (), "stored") == protocol


def test_a_copy_finds_a_list_beside_it_before_the_built_in_one(tmp_path):
    copy_protocol("listen-speak", copy := tmp_path / "ours.toml")
    with pytest.raises(UserError, match="exists"):
        copy_protocol("listen", copy)
    assert load_protocol(copy).prompts.file == BUILT_IN / "sentences.txt"
    (tmp_path / "sentences.txt").write_text("One.\n")
    assert load_protocol(copy).prompts.file == tmp_path / "sentences.txt"


def test_a_new_list_is_used_whole(tmp_path):
    protocol = load_protocol("listen-speak", ['prompts.texts=["yes", "no"]'])
    assert (protocol.prompts.texts, protocol.prompts.file, protocol.prompts.count) == (
        ("yes", "no"),
        None,
        None,
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["order.repeets=2"], "Did you mean 'repeats'"),
        (["phases.speak.color=red"], "Did you mean 'colour'"),
        (["noise.levels_db=[60, 86]"], "at most 85 dB"),
        (["speech.level_db=90"], "at most 85 dB"),
        (["noise.kind=pink", "noise.levels_db=84", "speech.level_db=84"], "together reach 87.0 dB"),
        (["noise.kind=file"], "give both"),
        (["phases.wait.until=voice"], "Only a speak phase"),
        (["phases.listen.duration_s=2"], "as long as its sound"),
        (["order.gap_s=[2, 1]"], "shortest, longest"),
        (["phases.speak.colour=gren"], "colour"),
    ],
)
def test_a_wrong_setting_is_named(overrides, message):
    with pytest.raises(UserError, match=message):
        load_protocol("listen-speak", overrides)


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "new.toml").write_text(STORED.read_text().replace("format_version = 1", "format_version = 2"))
    with pytest.raises(UserError, match="Upgrade"):
        load_protocol(tmp_path / "new.toml")


def test_a_rig_replaces_a_built_in_protocols_amplifier_and_set_changes_both(tmp_path):
    (rig := tmp_path / "rig.toml").write_text("preset = 'eego'\n[Devices]\nOutput = 'Fireface'\nrate = 44100")
    protocol = load_protocol("listen", ["devices.rate=96000"], rig=rig)
    assert (protocol.eeg.cap, protocol.eeg.sfreq, protocol.eeg.unit) == ("any", None, "V")
    assert (protocol.devices.output, protocol.devices.rate) == ("Fireface", 96000)
    assert changed_protocol(protocol.model_dump(mode="json"), (), "stored") == protocol
    copy_protocol("listen", tmp_path / "ours.toml")
    assert load_protocol(tmp_path / "ours.toml", rig=rig).eeg.sfreq == 512
    rig.write_text("[devices]\noutpt = 'Fireface'")
    with pytest.raises(UserError, match=r"rig\.toml: unknown key 'devices\.outpt'"):
        load_protocol("listen", rig=rig)
