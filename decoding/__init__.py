"""Preprocessing, features, splits, models and the recipes that join them.

Public, and kept in every release (all else is internal):

    decoding.training.train
    decoding.features.eeg_features
    decoding.features.add_deltas
    decoding.features.kpca.fit_kpca
    decoding.features.kpca.apply_kpca
    decoding.models.base.Decoder
    decoding.neural.decoder.NeuralDecoder
    decoding.text.recogniser.Recogniser
    decoding.neural.loop.run_stage
    decoding.neural.loop.Stage
    decoding.neural.batches.masked_mean
"""
