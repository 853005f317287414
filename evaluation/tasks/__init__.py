"""How each kind of output is scored. A file is named after the `output` of the models it serves."""
