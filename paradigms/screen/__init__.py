"""What the subject sees: the display, fonts, lettering and the PsychoPy window."""
