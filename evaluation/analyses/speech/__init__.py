"""The measures of sound, for many utterances."""
