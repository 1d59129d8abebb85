"""The HTML report of a run or an experiment: one file that works offline."""
