"""Krishna's regression from EEG features to MFCCs."""

from decoding.synthesis.lstm import LstmRegression


class LstmMfcc(LstmRegression):
    method = "an LSTM network"
