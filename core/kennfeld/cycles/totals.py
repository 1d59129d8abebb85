"""From limits such as ``"80 mg/km"`` to what each second at each channel adds to a total."""

import math
import re
from collections.abc import Sequence
from itertools import product

import attrs

from kennfeld.basics.structure import Faults
from kennfeld.basics.units import convert, parse_unit, registry
from kennfeld.cycles.spec import CycleSpec, Mean
from kennfeld.cycles.standards import Channels, is_pollutant, standard_limits
from kennfeld.errors import InputError, did_you_mean
from kennfeld.records.cycle import Total
from kennfeld.study.schema import Objective

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s,.].*|1\s*/.*)")
_PER_100_KM = re.compile(r"/\s*\(?100\s*km\)?$")
_FORMS = '"80 mg/km", "6e11 1/km", "0.4 g/kWh", "5 g" or { mean = 0.2 }'


@attrs.frozen(kw_only=True)
class Extent:
    """What a cycle's sums are divided by. None where the cycle has no such thing."""

    seconds: float
    distance_km: float | None
    work_kwh: float | None


def cycle_totals(
    spec: CycleSpec, *, where: str, extent: Extent, channels: Channels, objective: Objective
) -> tuple[Total, ...]:
    """The objective's total, then the limited ones. A limit in ``limits`` replaces the standard's on that sum.

    Raises:
        InputError: With every limit that cannot be applied.
    """
    faults = Faults()
    wanted: dict[frozenset[str], tuple[str, Sequence[str], str | float | Mean, str]] = {}
    for summed, quantity in (faults.attempt(standard_limits, spec, channels, where) or {}).items():
        wanted[frozenset(summed)] = "+".join(summed), summed, quantity, f"{where}.standard"
    own: dict[frozenset[str], str] = {}
    for key, limit in spec.limits.items():
        place = f"{where}.limits.{key}"
        if names := faults.attempt(_summed, key, channels, place):
            if own.setdefault(frozenset(names), key) != key:
                faults.append(f'{place}: "{own[frozenset(names)]}" limits the same sum. Keep one of them.')
            wanted[frozenset(names)] = key, names, limit, place
    summer = _Summer(extent, channels, objective)
    totals = [faults.attempt(summer.limited, *arguments) for arguments in wanted.values()]
    faults.check()
    if objective.minimize in channels and frozenset([objective.minimize]) not in wanted:
        totals.insert(0, summer.reported(objective.minimize))
    return tuple(total for total in totals if total)


def _summed(key: str, channels: Channels, where: str) -> list[str]:
    names = [key] if key in channels else [part.strip() for part in key.split("+")]
    if unknown := [name for name in names if name not in channels]:
        raise InputError(
            *(f'{where}: no channel is named "{name}". {did_you_mean(name, channels)}' for name in unknown)
        )
    if len(set(names)) < len(names):
        raise InputError(f"{where}: a channel stands twice in the sum. Name each once.")
    return names


@attrs.frozen
class _Summer:
    extent: Extent
    channels: Channels
    objective: Objective

    def limited(self, name: str, summed: Sequence[str], limit: str | float | Mean, where: str) -> Total:
        if isinstance(limit, Mean):
            return self._mean(name, summed, limit.mean, where)
        parts = _QUANTITY.fullmatch(limit) if isinstance(limit, str) else None
        if parts is None or not math.isfinite(float(parts[1])):
            raise InputError(f'{where}: "{limit}" is not a number followed by a unit. Write it like {_FORMS}.')
        unit = re.sub(r"^/", "1/", parts[2].strip())
        faults = Faults()
        factors = {channel: faults.attempt(self._factor, channel, unit, where) or 0.0 for channel in summed}
        faults.check()
        return Total(name=name, unit=unit, factors=factors, limit=float(parts[1]))

    def reported(self, name: str) -> Total:
        """The total in the first unit that the channel and the cycle allow, or else its mean."""
        units = ["l/100 km"] if not is_pollutant(name, self.channels[name]) else []
        for unit in [*units, "g/km", "g/kWh", "g"]:
            if factor := Faults().attempt(self._factor, name, unit, ""):
                return Total(name=name, unit=unit, factors={name: factor})
        return self._mean(name, [name], None, "")

    def _mean(self, name: str, summed: Sequence[str], limit: float | None, where: str) -> Total:
        unit = self.channels[summed[0]].unit
        factors = {
            channel: convert(1.0, self.channels[channel].unit, unit, where=where) / self.extent.seconds
            for channel in summed
        }
        return Total(name=name, unit=unit, factors=factors, limit=limit)

    def _factor(self, name: str, unit: str, where: str) -> float:
        """What a second at one unit of the channel adds to a total in ``unit``."""
        plain, per_100_km = _PER_100_KM.subn("/km", unit)
        target, source = (parse_unit(text.replace("#", "1")) for text in (plain, self.channels[name].unit))
        if target is None:
            raise InputError(f'{where}: "{unit}" is no known unit. Write the limit like {_FORMS}.')
        if source is None or not self.channels[name].unit:
            raise InputError(self._no_flow(name, unit, where))
        units = registry()
        amounts = [(1.0, source * units.second)]
        if name == self.objective.minimize and not is_pollutant(name, self.channels[name]):
            density, kg_l = self.objective.fuel_density_kg_l, units.kilogram / units.liter
            amounts += [(1 / density, source * units.second / kg_l), (density, source * units.second * kg_l)]
        divisors = [
            ("", 1.0, ""),
            ("km", self.extent.distance_km, "has no distance. Add distance_km"),
            ("kWh", self.extent.work_kwh, "does no known work. Give the map's axes a unit of speed and of torque"),
        ]
        for (per, size, lack), (amount, of) in product(divisors, amounts):
            share = of / units.parse_units(per)
            if share.dimensionality == target.dimensionality:
                if not size:
                    raise InputError(f"{where}: a limit in {unit} cannot be applied, as the cycle {lack}.")
                return float(units.convert(amount / size, share, target)) * (100 if per_100_km else 1)
        raise InputError(self._no_flow(name, unit, where))

    def _no_flow(self, name: str, unit: str, where: str) -> str:
        has = self.channels[name].unit
        parsed = parse_unit(has)
        if not has or parsed is None:
            cause = f'"{has}" is no known unit' if has else "it has no unit"
        elif parsed.dimensionless:
            cause = f"{has} is a concentration, which needs the exhaust flow to become a mass"
        elif parsed.is_compatible_with("g") or parsed.is_compatible_with("l"):
            cause = f"{has} is an amount per stroke, which needs the speed and the cylinders to become a flow"
        else:
            cause = f"{has} times seconds gives no such quantity"
        return (
            f"{where}: {name} cannot be summed to {unit}, as {cause}. Measure it as a flow, such as g/h or, for a "
            "count, 1/s; or limit its mean with { mean = ... }."
        )
