"""Samples as lines of text: CSV and like exports, of any length."""
