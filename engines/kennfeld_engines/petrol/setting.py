"""The petrol engine's actuators, under the names and in the units that its equations use."""

from collections.abc import Mapping

import attrs

from kennfeld_engines.simulation.modelling import Value

_RPM_PER_KRPM = 1000
_KPA_PER_BAR = 100


@attrs.define
class PetrolSetting:
    """What the ECU asks for.

    Attributes:
        spark_deg: Before top dead centre.
        air_ratio: Lambda.
        enrichment: How far lambda is below 1.
        cam_deg: The advance of the intake cam.
    """

    krpm: Value
    wanted_intake_bar: Value
    spark_deg: Value
    air_ratio: Value
    enrichment: Value
    cam_deg: Value
    egr_percent: Value


def read_setting(actuators: Mapping[str, Value]) -> PetrolSetting:
    """From the study's names and units."""
    return PetrolSetting(
        krpm=actuators["rpm"] / _RPM_PER_KRPM,
        wanted_intake_bar=actuators["p_intake"] / _KPA_PER_BAR,
        spark_deg=actuators["spark"],
        air_ratio=actuators["mixture"],
        enrichment=1 - actuators["mixture"],
        cam_deg=actuators["cam"],
        egr_percent=actuators["egr"],
    )
