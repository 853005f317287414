"""Other people's speech models: espeak-ng, Piper's voices, Whisper and wav2vec 2.0. All of it is internal."""
