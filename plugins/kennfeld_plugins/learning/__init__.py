"""What the guided planner, cleaner and gap closer share.

`knowledge` ties the parts together and keeps them in ``state.memory``: `models` of the channels, and the best map on
them from `drafting`. The planner improves the models by `exploring`; the gap closer proves the map by `confirming`.

Settings are called ``unit`` when they are scaled to the unit cube of the dynamic actuators. A *level* is a channel's
value as its network sees it, an *edge* an end of a measurand's range, and a *knob* an actuator that is trimmed.
"""
