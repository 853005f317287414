"""Protocols as data, trial plans, and their presentation with PsychoPy.

Public, and kept in every release (all else is internal):

    paradigms.session.run_session
    paradigms.simulate.simulate_study
"""
