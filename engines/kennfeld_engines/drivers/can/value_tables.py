"""Which texts of a DBC's value table mean that a signal has no value. English and German are understood."""

import re

_WORD_BOUNDARY = re.compile(r"_|-|(?<=[a-zäöüß])(?=[A-Z])")
_ABSENT = re.compile(
    r"\b(sna|n/a|invalid|unavailable|implausible|ung(ü|ue)ltig|unplausibel"
    r"|not ?(available|avail|valid)|no (value|signal|data)"
    r"|nicht ?(verf(ü|ue)gbar|verbaut|g(ü|ue)ltig)|kein (wert|signal))\b"
)
_FAULT = r"(errors?|err|faults?|faulty|failures?|failed|fail|defect|defective|\w*fehler|fehlerhaft|defekt|st(ö|oe)rung)"
_FAULTY = re.compile(rf"\b{_FAULT}\b")
_HEALTHY = re.compile(
    rf"\b(no|not|non|without|kein|keine|ohne|nicht) (\w+ )?{_FAULT}\b"
    rf"|\b{_FAULT} (free|cleared|inactive|absent|none|off|not (present|active|detected))\b"
)


def means_no_value(text: str) -> bool:
    """True for "Not available", "SensorFault" and "Fehler"; false for "No fault" and "Default"."""
    words = " ".join(_WORD_BOUNDARY.sub(" ", text).lower().split())
    without_denials = _HEALTHY.sub("", words)
    return bool(_ABSENT.search(words) or _FAULTY.search(without_denials))
