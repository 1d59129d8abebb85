"""Figures of our own, taken from each finished run."""

from kennfeld import Run


def score(run: Run) -> dict[str, float]:
    """How gently the run treated the engine, and how often it had to go round the loop."""
    beyond = ~run.study.admissible(run.samples())
    return {"samples beyond a limit [%]": 100 * beyond.mean(), "rounds": sum(e.kind == "round" for e in run.events)}
