"""Data that comes cut into trials. Each subject's are joined into a recording, with a seam between them."""
