"""The constants that the petrol engine's parts share, and those that a variation moves."""

import attrs

from kennfeld_engines.simulation.modelling import varies

AIR_PER_FUEL = 14.6  # By mass, for complete combustion.
HEAT_J_PER_MG = 43.0
CYLINDER_L = 0.35
CYLINDERS = 4
INTAKE_K = 310.0
FULL_LOAD_MG = 350.0  # The air of an unboosted cylinder with the throttle wide open.

# The operating point that the model's correlations are written round. A krpm is 1000 1/min.
REFERENCE_KRPM = 2
REFERENCE_CENTRE_DEG = 8


@attrs.frozen(kw_only=True)
class PetrolDesign:
    """What differs between engines of the family. Constants without a unit are factors on the nominal engine's.

    Attributes:
        filling: The volumetric efficiency with the cam at its best.
        best_cam_deg: That cam advance, at the reference speed.
        overlap: Scales the exhaust gas that an advanced cam traps.
        best_centre_deg: The burn's most efficient centre, after top dead centre.
        most_dilution: The burnt share of the charge near which cycles begin to misfire.
        knock_offset_deg: How much later the burn must be to avoid knock.
        unburnt: Scales HC, and the CO at lambda 1.
    """

    filling: float = varies(0.95, by=0.03)
    best_cam_deg: float = varies(30.0, by=8.0)
    overlap: float = varies(1.0, by=0.25)
    boost: float = varies(1.0, by=0.12)
    friction: float = varies(1.0, by=0.1)
    burn_time: float = varies(1.0, by=0.15)
    best_centre_deg: float = varies(8.0, by=2.0)
    most_dilution: float = varies(0.26, by=0.03)
    knock_offset_deg: float = varies(0.0, by=3.0)
    exhaust_offset_k: float = varies(0.0, by=25.0)
    nox: float = varies(1.0, by=0.15)
    unburnt: float = varies(1.0, by=0.15)
    particles: float = varies(1.0, by=0.15)
