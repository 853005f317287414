"""One file for each model. A recipe names the file, which defines one `Decoder`."""
