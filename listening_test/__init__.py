"""Listening tests: survey design, the vote store, the web app and the results."""
