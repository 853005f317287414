import logging
import shutil

import huggingface_hub.constants
import pytest

from speech_models.hub import folder_or_hub
from speech_models.piper import LJSPEECH, Piper, voice_files
from speech_models.whisper import Whisper, whisper_files
from studyio import extras
from studyio.errors import UserError


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(tmp_path / "hub"))


def test_the_first_use_says_what_it_downloads_and_the_second_needs_no_network(
    empty_cache, monkeypatch, caplog
):
    monkeypatch.setattr(logging.getLogger("eegspeech"), "propagate", True)
    first = folder_or_hub("openai/whisper-base", ["tokenizer.json"])
    assert "Downloading openai/whisper-base (2 MB)" in caplog.text and len(first.revision) == 40
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)
    assert folder_or_hub("openai/whisper-base", ["tokenizer.json"]) == first
    with pytest.raises(UserError, match=r"hf download openai/whisper-base config.json --local-dir FOLDER"):
        folder_or_hub("openai/whisper-base", ["config.json"])


def test_a_folder_stands_in_for_the_hub(tmp_path):
    for path in whisper_files("base").paths:
        (tmp_path / path.name).symlink_to(path)
    own = Whisper(whisper_files(str(tmp_path)))
    assert own.files.revision.startswith("sha256:") and own.opening("zh") != own.opening("en")
    with pytest.raises(UserError, match="does not know the language 'xx'"):
        own.opening("xx")
    (tmp_path / "model.safetensors").unlink()
    with pytest.raises(UserError, match=r"lacks .*model.safetensors"):
        whisper_files(str(tmp_path))
    (tmp_path / "model.safetensors").write_bytes(b"cut short")
    with pytest.raises(UserError, match="cannot be read"):
        Whisper(whisper_files(str(tmp_path)))


def test_wrong_voices_are_named(tmp_path):
    assert voice_files(LJSPEECH.upper()) == voice_files(LJSPEECH)
    with pytest.raises(UserError, match="is no Piper voice"):
        voice_files("ljspeech")
    shutil.copy(voice_files(LJSPEECH).paths[1], tmp_path / "own.onnx.json")
    (tmp_path / "own.onnx").write_text("<html>Sign in</html>")
    with pytest.raises(UserError, match="not the ONNX file of a Piper voice"):
        Piper(voice_files(str(tmp_path))).speak("Hello.")


@pytest.mark.parametrize(("load", "extra"), [(whisper_files, "speech"), (voice_files, "voices")])
def test_a_missing_extra_gives_its_install_line(load, extra, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None if name == "huggingface_hub" else name)
    with pytest.raises(UserError, match=rf'pip install "eegspeech\[{extra}\]"'):
        load(LJSPEECH)
