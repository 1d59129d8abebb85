"""What was identified of the sensors and the actuators, as plain figures for the result and the report."""

from typing import Any

import attrs
import numpy as np

from kennfeld_plugins.models.channel import ChannelModel
from kennfeld_plugins.models.engine import EngineModels


def dynamics(models: EngineModels) -> dict[str, Any]:
    """See `Result.dynamics`."""
    study = models.study
    found = models.actuators
    names = np.array(study.domain.names)[study.domain.dynamic].tolist()
    return {
        "sensors": {name: sensor(models[name]) for name in models.channels if name in study.measurands},
        "actuators": {
            name: {"backlash": float(backlash * np.ptp(study.actuators[name].range)), "lag_s": float(lag_s)}
            for name, backlash, lag_s in zip(names, found.backlash, found.lag_s, strict=True)
        },
    }


def sensor(channel: ChannelModel) -> dict[str, float]:
    """One channel's figures."""
    return attrs.asdict(channel.response) | {
        "noise": channel.noise.share,
        "noise_floor": channel.noise.floor,
        "heat": float(channel.heat.shares.sum()),
        "drift": float(np.ptp(channel.drift.shares)),
    }
