"""Preprocessing, features, splits, models and the recipes that join them."""
