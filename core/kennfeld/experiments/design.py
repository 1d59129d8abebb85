"""From an experiment file to its trials: every variant, times every entry of the matrix, times every seed."""

import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
from attrs.validators import min_len

from kennfeld.basics.structure import structure
from kennfeld.errors import InputError
from kennfeld.loading.study import in_file
from kennfeld.study.document import read_toml

MOST_TRIALS = 10_000


@attrs.frozen(kw_only=True)
class Variant:
    """A named choice. Variants of one group are alternatives; those of different groups are crossed."""

    name: str = attrs.field(validator=min_len(1))
    group: str = "variant"
    study: Path | None = None
    set: Mapping[str, Any] = attrs.field(factory=dict)
    seeds: tuple[int, ...] | None = None


@attrs.frozen(kw_only=True)
class Experiment:
    """The keys of an experiment file; ``docs/experiments.md`` explains them."""

    study: Path | None = None
    seeds: tuple[int, ...] = attrs.field(default=(1,), validator=min_len(1))
    seed_keys: tuple[str, ...] = ("seed",)
    set: Mapping[str, Any] = attrs.field(factory=dict)
    variants: tuple[Variant, ...] = ()
    matrix: Mapping[str, Any] = attrs.field(factory=dict)
    score: Path | None = None
    files: tuple[Path, ...] = ()


@attrs.frozen(kw_only=True)
class Trial:
    """One run to make.

    Attributes:
        labels: Each group and each key of the matrix, to the choice made.
        folder: Relative to the experiment's output.
        score: ``file.py:function``, or None.
        files: What it needs on a cluster, beyond the files that its study names.
    """

    case: str
    labels: Mapping[str, str]
    seed: int
    folder: str
    study: Path
    overrides: Mapping[str, Any]
    score: Path | None
    files: tuple[Path, ...]


def load_trials(path: Path, overrides: Mapping[str, Any]) -> list[Trial]:
    """The trials of an experiment file, with ``overrides`` applied to each after the file's own.

    Raises:
        InputError: With every fault in the file.
    """
    document = read_toml(path)
    if "actuators" in document:
        raise InputError(
            f'{path}: this is a study. Name an experiment file that refers to it, such as: study = "{path.name}", '
            "and on the next line: seeds = [1, 2, 3]"
        )
    try:
        experiment = structure(document, Experiment, "", path.resolve().parent)
        cases = itertools.product(*_groups(experiment))
        every = (trial for choices in cases for trial in _trials(experiment, choices, overrides))
        return _distinct(list(itertools.islice(every, MOST_TRIALS + 1)))
    except InputError as error:
        raise in_file(path, error) from error


def _groups(experiment: Experiment) -> list[list[Variant]]:
    groups: dict[str, list[Variant]] = {}
    for variant in experiment.variants:
        groups.setdefault(variant.group, []).append(variant)
    for key, values in _dotted(experiment.matrix):
        if not isinstance(values, list) or not values:
            raise InputError(f"matrix.{key}: must be a list of the values to try. A single value belongs under [set].")
        if key in groups:
            raise InputError(f"matrix.{key}: a group of variants has this name too. Rename the group.")
        groups[key] = [Variant(name=_label(key, value), group=key, set={key: value}) for value in values]
    return list(groups.values())


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads ``a.b = 1`` as nested tables, and ``"a.b" = 1`` as one key. Here they mean the same.

    A table that names a plugin stays whole, so that it does not inherit another plugin's options.
    """
    for key, value in table.items():
        if isinstance(value, Mapping) and value and not isinstance(value.get("plugin"), str):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _label(key: str, value: Any) -> str:
    """A name speaks for itself; a number needs its key."""
    named = isinstance(value, str | list | Mapping) and value
    return _words(value) if named else f"{key.rpartition('.')[2]}={_words(value)}"


def _words(value: Any) -> str:
    if isinstance(value, Mapping):
        return " ".join(_label(key, item) for key, item in value.items()) or "none"
    if isinstance(value, list):
        return "+".join(map(_words, value)) or "none"
    return value if isinstance(value, str) else json.dumps(value, default=str)


def _trials(experiment: Experiment, choices: Sequence[Variant], last: Mapping[str, Any]) -> Iterator[Trial]:
    case = ", ".join(choice.name for choice in choices) or "base"
    study = next((choice.study for choice in reversed(choices) if choice.study), experiment.study)
    if study is None:
        raise InputError(f'study: missing for "{case}". Name a study file at the top, or in the variant.')
    seeds = next((choice.seeds for choice in reversed(choices) if choice.seeds), experiment.seeds)
    layers = [dict(_dotted(experiment.set)), *(_keys(choice) for choice in choices)]
    for seed in seeds:
        overrides: dict[str, Any] = {}
        for layer in (*layers, dict.fromkeys(experiment.seed_keys, seed), last):
            # A key that is set again moves to the end, since overrides apply in order.
            overrides = {key: value for key, value in overrides.items() if key not in layer} | dict(layer)
        yield Trial(
            case=case,
            labels={choice.group: choice.name for choice in choices},
            seed=seed,
            folder=f"runs/{'_'.join(_slug(choice.name) for choice in choices) or case}/seed-{seed}",
            study=study,
            overrides=overrides,
            score=experiment.score,
            files=experiment.files,
        )


def _keys(choice: Variant) -> Mapping[str, Any]:
    """A table among the matrix's values replaces the study's. Any other sets its keys one by one."""
    return choice.set if choice.group in choice.set else dict(_dotted(choice.set))


def _slug(name: str) -> str:
    return re.sub(r"[^\w.+=]+", "-", name.lower()).strip("-.")[:60] or "-"


def _distinct(trials: list[Trial]) -> list[Trial]:
    if len(trials) > MOST_TRIALS:
        raise InputError(f"matrix: the experiment has more than {MOST_TRIALS:,} runs. Split it.")
    seen = set()
    for trial in trials:
        if trial.folder in seen:
            raise InputError(
                f'variants: two runs would share the folder "{trial.folder}". Give each seed and value once, '
                "and each variant a short name of its own."
            )
        seen.add(trial.folder)
    return trials
