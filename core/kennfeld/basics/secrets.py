"""What must not be stored with a run."""

import re

_SECRET = re.compile(
    r"""
    ://.*[@?]                # A login or a query in an address
    | ^[^\s:/\\]{2,}:\S*@    # A login before a bare host. One letter and a colon would be a drive.
    | -----BEGIN             # The text of a key
    """,
    re.VERBOSE,
)


def holds_secret(text: str) -> bool:
    """Whether a text may give a secret away: it is a key, or an address with a login or a query.

    Every run stores its study, so an oracle should refuse an option for which this is true.
    """
    return bool(_SECRET.search(text))
