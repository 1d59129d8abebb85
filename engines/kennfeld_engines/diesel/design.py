"""The constants that the diesel's parts share, and those that a variation moves."""

import attrs

from kennfeld_engines.simulation.modelling import varies

FUEL_MG_PER_MM3 = 0.835
AIR_PER_FUEL = 14.5  # By mass, for complete combustion.
HEAT_J_PER_MG = 42.7
CYLINDER_L = 0.5
CYLINDERS = 4
AMBIENT_K = 298.0

# The operating point that the model's correlations are written round.
REFERENCE_RPM = 2000
REFERENCE_RAIL_BAR = 700
REFERENCE_CENTRE_DEG = 8

# The shares that the aftertreatment removes; those of CO and HC once the catalyst is hot.
CATALYST_CO = 0.95
CATALYST_HC = 0.90
CATALYST_NOX = 0.40
FILTER_SOOT = 0.95


@attrs.frozen(kw_only=True)
class DieselDesign:
    """What differs between engines of the family. Constants without a unit are factors on the nominal engine's.

    Attributes:
        filling: The volumetric efficiency at its best speed.
        turbo_efficiency: Of turbine and compressor together, with the vanes at ``best_vanes`` per cent.
        pump_leak_mm3: The fuel that the pump delivers for each stroke beyond what is injected.
        best_pilot_deg: The lead at which a pilot does most.
        best_centre_deg: The burn's most efficient centre, after top dead centre.
        dilution_loss: The efficiency that is lost, over the square of the charge's burnt share.
        flame_cooling_k: How much cooler the flame is, over the charge's burnt share.
        unburnt: Scales the CO and HC of a quenched flame.
        light_off_c: Where the oxidation catalyst reaches half of its effect.
    """

    filling: float = varies(0.88, by=0.03)
    turbine_area: float = varies(1.0, by=0.15)
    turbo_efficiency: float = varies(0.43, by=0.025)
    best_vanes: float = varies(55.0, by=12.0)
    friction: float = varies(1.0, by=0.08)
    pump_leak_mm3: float = varies(25.0, by=20.0)
    nozzle_flow: float = varies(1.0, by=0.25)
    ignition_delay: float = varies(1.0, by=0.3)
    best_pilot_deg: float = varies(20.0, by=7.0)
    best_centre_deg: float = varies(7.0, by=3.5)
    dilution_loss: float = varies(0.3, by=0.15)
    nox: float = varies(1.0, by=0.2)
    nox_rail_exponent: float = varies(0.45, by=0.15)
    flame_cooling_k: float = varies(1500.0, by=120.0)
    soot: float = varies(1.0, by=0.25)
    soot_rail_exponent: float = varies(1.2, by=0.25)
    unburnt: float = varies(1.0, by=0.15)
    light_off_c: float = varies(140.0, by=10.0)
