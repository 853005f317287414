"""Listening tests: survey design, the vote store, the web app and the results.

Public, and kept in every release (all else is internal):

    listening_test.create.create_survey
    listening_test.settings.SurveySettings
    listening_test.analysis.results.survey_results
    listening_test.analysis.results.analyse_table
"""
