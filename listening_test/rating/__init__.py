"""One rater's way through a survey, without any web framework."""
