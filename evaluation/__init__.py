"""Metrics, controls, statistics, reports and experiment tables.

Public, and kept in every release (all else is internal):

    evaluation.evaluate.evaluate
"""
