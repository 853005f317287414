"""Closed-set recognition with pocketsphinx's English model.

It names the sentence that pocketsphinx's own grammar search does. That search took two fifths of an evaluation's time,
since it goes frame by frame and prunes next to nothing here. This one scores all frames of a sound at once.
"""
