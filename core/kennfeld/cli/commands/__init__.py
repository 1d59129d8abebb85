"""One module for each command. Heavy imports wait inside the function, so that ``--help`` is quick."""
