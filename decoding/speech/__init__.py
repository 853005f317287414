"""Speech as frames that a decoder can predict, and those frames as sound again."""
