"""From a study to what a model sees: trials, splits, the fitted front end and its cache."""
