"""The New European Driving Cycle, from the operations that UN Regulation 83 lists for a manual gearbox."""

from kennfeld.cycles.traces import RoadTrace

_LEVEL = 0

# Seconds, km/h at the end, gear. A gear change holds the speed for two seconds; gear 0 is declutched.
_URBAN = (
    # Up to 15 km/h
    (11, 0, 0),
    (4, 15, 1),
    (8, 15, 1),
    (2, 10, 1),
    (3, 0, 0),
    # Up to 32 km/h
    (21, 0, 0),
    (5, 15, 1),
    (2, 15, 2),
    (5, 32, 2),
    (24, 32, 2),
    (8, 10, 2),
    (3, 0, 0),
    # Up to 50 km/h
    (21, 0, 0),
    (5, 15, 1),
    (2, 15, 2),
    (9, 35, 2),
    (2, 35, 3),
    (8, 50, 3),
    (12, 50, 3),
    (8, 35, 3),
    (13, 35, 3),
    (2, 35, 2),
    (7, 10, 2),
    (3, 0, 0),
    (7, 0, 0),
)
_EXTRA_URBAN = (
    (20, 0, 0),
    (5, 15, 1),
    (2, 15, 2),
    (9, 35, 2),
    (2, 35, 3),
    (8, 50, 3),
    (2, 50, 4),
    (13, 70, 4),
    (50, 70, 5),
    (4, 60, 5),
    (4, 50, 4),
    (69, 50, 4),
    (13, 70, 4),
    (50, 70, 5),
    (35, 100, 5),
    (30, 100, 5),
    (20, 120, 5),
    (10, 120, 5),
    (16, 80, 5),
    (8, 50, 5),
    (10, 0, 0),
    (20, 0, 0),
)


def nedc() -> RoadTrace:
    """Four urban cycles and the extra-urban one, with their gears."""
    operations = _URBAN * 4 + _EXTRA_URBAN
    segments = []
    start_kmh = 0
    for seconds, end_kmh, gear in operations:
        segments.append((seconds, start_kmh, end_kmh, gear, _LEVEL))
        start_kmh = end_kmh
    return RoadTrace.from_segments(segments)
