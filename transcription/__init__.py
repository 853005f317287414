"""`transcribe`: what was said in each spoken trial, and when. All of it is internal."""
