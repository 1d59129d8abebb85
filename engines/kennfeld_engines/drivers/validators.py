"""Validators of options that several drivers have."""


def not_zero(_record: object, _field: object, scale: float) -> None:
    """A scale of zero has no inverse."""
    if not scale:
        raise ValueError("must not be 0")
