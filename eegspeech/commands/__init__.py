"""One module for each group of commands. Heavy imports happen inside the command that needs them."""
