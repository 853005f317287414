"""From EEG to text: alphabets, language models, the beam search and what the recognisers share."""
