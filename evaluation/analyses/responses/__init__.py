"""Responses over lags and channels: those of forward models, and the activation patterns of backward ones."""
