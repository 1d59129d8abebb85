"""Calibrate combustion engines: ECU maps that burn the least fuel within emission limits.

A *study* describes the engine's actuators and sensors, the map, and the limits. It is a TOML file or a dict:

    study = kennfeld.load_study("study.toml", {"seed": 2})
    run = kennfeld.run(study, "my-run")
    print(run.result)
    table = run.map.to_pandas()

With an engine or a simulator:  check, run, resume, verify
With existing measurements:     optimize, suggest, tradeoff
With a finished run:            open_run, report, export
To get started:                 init, demo, new_plugin

``help(kennfeld.run)`` and so on give the details. These names, and those of `kennfeld.testing`, are the whole
public API. They are imported on first use, which keeps the command line quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
