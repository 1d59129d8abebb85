"""Fitting one measurand to samples that lag and are noisy. Its steady state and its sensor are learnt in turn."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Floats, TrainingData
from kennfeld_plugins.models.channel import FIRST_MISFIT, ChannelModel
from kennfeld_plugins.models.dynamics import heat
from kennfeld_plugins.models.dynamics.drift import Drift, identify_drift
from kennfeld_plugins.models.dynamics.identification import refine_response
from kennfeld_plugins.models.dynamics.noise import Noise
from kennfeld_plugins.models.dynamics.response import Response
from kennfeld_plugins.models.dynamics.rivals import best_rival
from kennfeld_plugins.models.history import History, block_means
from kennfeld_plugins.models.plugin import CheckedRegression, ModelPlugin
from kennfeld_plugins.models.scale import Scale
from kennfeld_plugins.models.signal import Signal

FIRST_TURNS = 3
"""After a fresh start, the sensor and the steady state are fitted in turn so many times."""
MISFIT_WEIGHT = 1.5
"""A model's errors are alike in neighbouring blocks, so they count for more than noise of the same size."""
GREATEST_EXCUSE = 0.04
"""Scaled. A greater misfit would excuse the regression from fitting at all, and so never shrink."""
MISFITS = np.geomspace(1e-3, 1.0, 40)
"""The misfits that are tried, scaled."""
COVERED_SHARE = 0.9
COVERED_SIGMAS = 1.645
"""Of normally distributed residuals, `COVERED_SHARE` lie within so many standard deviations."""
FEWEST_ROWS = 20
"""Fewer samples say nothing about a sensor."""
FEWEST_ROWS_FOR_RIVALS = 500
FEWEST_ROWS_FOR_HEAT = 100


class _Blocks(NamedTuple):
    """Means over the blocks that have values.

    Attributes:
        unit: The settings as the sensor sees them: with its lag.
        shown: What the present model says that the values should be.
    """

    unit: Floats
    values: Floats
    shown: Floats
    focus: Floats
    counts: Floats


@attrs.frozen(kw_only=True, eq=False)
class ChannelFitter:
    """One channel's data, and how to learn from them.

    Attributes:
        focus: For each row of ``history``, how much a misfit there matters; 1 is usual.
        drift_bound: The most by which the channel may drift, as a share of its value.
        engine_feels_heat: The last models found the heat clearly in some channel.
        is_judged: It does more than guard the engine, so its response is worth more time.
        declared: The fields of the sensor's `Response` that the study gives.
    """

    plugin: ModelPlugin
    history: History
    signal: Signal
    focus: Floats
    declared: Mapping[str, float]
    drift_bound: float
    engine_feels_heat: bool
    is_judged: bool
    rng: Generator

    def start(self, scale: Scale, hints: Sequence[Response], *, quick: bool = False) -> ChannelModel:
        """A model learnt from nothing, with ``hints`` at the sensor's response.

        A regression can bend to fit a wrong lag, and then confirms it. So the first fit assumes none, and serves only
        to find one. The second starts afresh, without the first one's bends.
        """
        no_lag = Response(hold_s=self.signal.hold_s, **self.declared)
        channel = self._first_fit(scale, no_lag, no_lag, quick=quick)
        if self._is_traced:
            channel = self._with_sensor(channel, hints)
            channel = self._first_fit(scale, channel.response, channel.fitted_response, quick=quick)
            channel = self._against_rivals(channel, hints) if self.is_judged else channel
        for _ in range(FIRST_TURNS):
            channel = self.improve(channel, quick=False)
        return channel

    def _against_rivals(self, channel: ChannelModel, hints: Sequence[Response]) -> ChannelModel:
        """``channel``, which is a first fit, or that of a response which explains the samples clearly better."""
        signal, scale = self.signal, channel.scale
        rows = self.history.traced(signal.cleaned)
        if self.declared or signal.hold_s or signal.altered or len(rows) < FEWEST_ROWS_FOR_RIVALS:
            return channel
        fits = {channel.response: channel}

        def loss(response: Response) -> float:
            if response not in fits:
                fits[response] = self._first_fit(scale, response, response, quick=True)
            shown = self.history.lagged(fits[response](self.history.unit), response)
            return float(np.abs(scale.scaled(shown[rows]) - scale.scaled(signal.cleaned[rows])).mean())

        return fits[best_rival(channel.response, loss(channel.response), loss, hints, self.history.period_s)]

    def _first_fit(self, scale: Scale, response: Response, fitted_response: Response, *, quick: bool) -> ChannelModel:
        noise = self.signal.noise()
        blocks = self._blocks(fitted_response, shown=self.signal.cleaned)
        scaled_noise = _scaled_noise(blocks, noise, scale)
        data = self._training_data(blocks, scale.scaled(blocks.values), scaled_noise, FIRST_MISFIT)
        return ChannelModel(
            scale=scale,
            regression=self.plugin.fit(data, None, self.rng, quick=quick),
            response=response,
            fitted_response=fitted_response,
            noise=noise,
            started_with=int(self.history.blocks[-1]) + 1,
        )

    @property
    def _is_traced(self) -> bool:
        return len(self.history.traced(self.signal.raw)) >= FEWEST_ROWS

    def improve(self, channel: ChannelModel, *, quick: bool, rough: bool = False) -> ChannelModel:
        """The same model, fitted further. A ``quick`` fit leaves the sensor and the heat as they are.

        A ``rough`` one identifies them, but spends as little on the regression.
        """
        identifies = not quick and self._is_traced
        if identifies:
            channel = self._with_sensor(channel, hints=())
        channel = self._with_drift(channel)
        if identifies:
            channel = self._with_heat(channel)
        return self._with_steady_state(channel, quick=quick or rough)

    def _with_steady_state(self, channel: ChannelModel, *, quick: bool) -> ChannelModel:
        """Fit the blocks' means at their lagged settings.

        That alone is exact for a linear engine. For the rest, the present model is run through the sensor sample by
        sample, and each target is the model's own value plus what the samples differ from that by.
        """
        scale = channel.scale
        blocks = self._blocks(channel.fitted_response, channel.shown(self.history))
        targets = channel.scaled(blocks.unit) + scale.scaled(blocks.values) - scale.scaled(blocks.shown)
        noise = _scaled_noise(blocks, channel.noise, scale)
        data = self._training_data(blocks, targets, noise, channel.misfit)
        regression = self.plugin.fit(data, cast(CheckedRegression, channel.regression), self.rng, quick=quick)
        misfit = _misfit(targets - regression.predict(blocks.unit), noise)
        return attrs.evolve(channel, regression=regression, misfit=misfit)

    def _with_sensor(self, channel: ChannelModel, hints: Sequence[Response]) -> ChannelModel:
        signal = self.signal
        present = channel.present(self.history)
        start = attrs.evolve(channel.response, hold_s=signal.hold_s)
        response = self._response(channel, present, signal.raw, start, list(self.declared), hints)
        fitted_response = response
        if signal.altered:  # The cleaner may have taken the lag out.
            fitted_response = self._response(channel, present, signal.cleaned, channel.fitted_response, [], [response])
        noise = signal.noise(self.history.lagged(present, response))
        return attrs.evolve(channel, response=response, fitted_response=fitted_response, noise=noise)

    def _response(
        self,
        channel: ChannelModel,
        present: Floats,
        values: Floats,
        start: Response,
        declared: list[str],
        hints: Sequence[Response],
    ) -> Response:
        """The response through which the engine's ``present`` values explain the measured ``values``."""
        history = self.history
        rows = history.traced(values)
        if len(rows) < FEWEST_ROWS:
            return start
        seen = values[rows]
        # By the larger of the two values, so that neither a wild sample nor a wild model has much weight.
        scatter = channel.scatter(np.maximum(np.abs(seen), np.abs(history.lagged(present, start)[rows])))

        def residuals(response: Response) -> Floats:
            return (history.lagged(present, response)[rows] - seen) / scatter

        return refine_response(start, residuals, history.period_s, declared, hints)

    def _with_heat(self, channel: ChannelModel) -> ChannelModel:
        """If any channel proves that the heat matters, each keeps its best estimate, however unsure."""
        history = self.history
        rows = history.traced(self.signal.cleaned)
        long_enough = len(history.in_trace) * history.period_s >= heat.LEAST_DURATION_S
        if history.coldness is None or not long_enough or len(rows) < FEWEST_ROWS_FOR_HEAT:
            return channel
        if len(rows) < heat.LEAST_GROWTH * channel.heat.samples:
            return channel
        if channel.misfit > heat.GREATEST_MISFIT:
            return attrs.evolve(channel, heat=heat.Heat())
        steady = channel(history.unit)

        def means(values: Floats) -> Floats:
            shown = history.lagged(values.reshape(len(history), -1), channel.fitted_response)
            return block_means(history.blocks[rows], list(shown[rows].T))[0]

        shown = means(steady)[:, 0]
        raw_means, counts = block_means(history.blocks[rows], [self.signal.cleaned[rows], history.points.time_s[rows]])
        measured, time_s = raw_means.T
        slopes = channel.scale.slope(shown)
        scatter = np.hypot(channel.noise.at(shown) / np.sqrt(counts), MISFIT_WEIGHT * channel.misfit * slopes)
        by_model = cast(CheckedRegression, channel.regression).features(means(history.unit)) * slopes[:, None]
        by_drift = channel.drift.features(time_s, self.drift_bound) * shown[:, None]
        found = heat.identify_heat(
            means(history.coldness * steady[:, None]) / scatter[:, None],
            np.hstack([by_model, by_drift]) / scatter[:, None],
            (measured - shown) / scatter,
        )
        kept = found if found.is_clear or self.engine_feels_heat else heat.Heat()
        return attrs.evolve(channel, heat=attrs.evolve(kept, samples=len(rows)))

    def _with_drift(self, channel: ChannelModel) -> ChannelModel:
        history = self.history
        rows = history.traced(self.signal.cleaned)
        rows = rows[history.points.time_s[rows] > 0]
        if not self.drift_bound or len(rows) < FEWEST_ROWS:
            return channel
        shown = attrs.evolve(channel, drift=Drift()).shown(history)[rows]
        misfit = channel.misfit * channel.scale.slope(shown)
        time_s, measured = history.points.time_s[rows], self.signal.cleaned[rows]
        drift = identify_drift(time_s, measured, shown, channel.noise.at(shown), misfit, self.drift_bound)
        return attrs.evolve(channel, drift=drift)

    def _blocks(self, response: Response, shown: Floats) -> _Blocks:
        history, values = self.history, self.signal.cleaned
        known = np.isfinite(values) & ~history.after_a_switch(response)
        columns = [*history.lagged(history.unit, response).T, values, shown, self.focus]
        means, counts = block_means(history.blocks[known], [column[known] for column in columns])
        return _Blocks(unit=means[:, :-3], values=means[:, -3], shown=means[:, -2], focus=means[:, -1], counts=counts)

    def _training_data(self, blocks: _Blocks, targets: Floats, noise: Floats, misfit: float) -> TrainingData:
        noise = np.hypot(noise, MISFIT_WEIGHT * min(misfit, GREATEST_EXCUSE) / blocks.focus)
        return TrainingData(channel=self.signal.name, inputs=blocks.unit, targets=targets, noise=noise)


def _scaled_noise(blocks: _Blocks, noise: Noise, scale: Scale) -> Floats:
    return noise.at(blocks.values) / scale.slope(blocks.values) / np.sqrt(blocks.counts)


def _misfit(residuals: Floats, noise: Floats) -> float:
    """The least error besides the noise with which nine residuals in ten look as they should."""
    covered = np.abs(residuals) <= COVERED_SIGMAS * np.hypot(noise, MISFITS[:, None])
    enough = covered.mean(axis=1) >= COVERED_SHARE
    return float(MISFITS[enough.argmax() if enough.any() else -1])
