"""Storing what the report shows of a run's models."""

import logging
from collections.abc import Mapping
from typing import Any

from kennfeld.errors import KennfeldError
from kennfeld.hooks.access import State
from kennfeld.hooks.trainer import TRAINER
from kennfeld.plugins import load_plugin
from kennfeld.records.engine_map import EngineMap
from kennfeld.store.database import ATTACHMENT, Store


def attach_all(store: Store, attachments: Mapping[str, Any]) -> None:
    """Queue JSON values for `Run.attachments`."""
    for name, value in attachments.items():
        store.set_meta(ATTACHMENT + name, value)


def attach_model_pages(store: Store, state: State, engine_map: EngineMap) -> None:
    """Queue the pages of a strategy's models, if it has any. A fault in them must not cost a run its result."""
    trainer = load_plugin("trainer", TRAINER, where="model")
    try:
        pages = trainer.describe_models(state=state, engine_map=engine_map, fit=None)
    except (KennfeldError, ArithmeticError, ValueError) as error:
        logging.getLogger("kennfeld").warning("The report has no model pages: %s", error)
        return
    if pages:
        attach_all(store, {"models": pages})
