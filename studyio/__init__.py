"""What is on disk: the study folder, tables, audio files, TOML settings, and the errors they raise.

Public, and kept in every release (all else is internal):

    studyio.study.Study
    studyio.study.Recording
    studyio.events.Event
    studyio.errors.UserError
    studyio.settings.Settings
"""
