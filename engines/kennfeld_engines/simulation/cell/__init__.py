"""The simulated test cell: what stands between a steady-state engine and the numbers that a bench records.

`options` is what a study asks for, `draw` turns that into `parameters`, and `running` applies them to each sample.
"""
