"""Cleaning of continuous EEG: fitted on the training segments of a recording, then applied to all of it."""

from decoding.cleaning.apply import Cleaned, apply_cleaning, correct_baseline
from decoding.cleaning.figure import cleaning_figure
from decoding.cleaning.fit import fit_cleaning
from decoding.cleaning.settings import CleaningSettings
from decoding.cleaning.state import cleaning_summary

__all__ = [
    "Cleaned",
    "CleaningSettings",
    "apply_cleaning",
    "cleaning_figure",
    "cleaning_summary",
    "correct_baseline",
    "fit_cleaning",
]
