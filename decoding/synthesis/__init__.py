"""What the models that turn EEG into speech frames share."""
