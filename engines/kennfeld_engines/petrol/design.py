"""The constants of the petrol engine."""

import attrs

from kennfeld_engines.simulation.modelling import varies

AIR_PER_FUEL = 14.6
HEAT_J_PER_MG = 43.0
CYLINDER_L = 0.35
CYLINDERS = 4
INTAKE_K = 310.0


@attrs.frozen(kw_only=True)
class PetrolDesign:
    """What differs between engines of the family. Constants without a unit are factors on the nominal engine's."""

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
