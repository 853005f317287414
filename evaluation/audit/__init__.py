"""Ways to score without reading the brain, each looked for in the stored split and the recorded EEG."""
