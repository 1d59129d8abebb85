"""Seed and key: unlocking calibration with the user's own function or shared library."""

import ctypes
import functools
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kennfeld import InputError, load_object
from kennfeld_engines.drivers.xcp.session import LOCKED, XcpRefusalError, XcpSession

KeyFunction = Callable[[int, bytes], Any]
"""From the resource and the seed to the key."""

CALIBRATION = 0x01
RESOURCES = {CALIBRATION: "calibration", 0x04: "data acquisition", 0x08: "stimulation", 0x10: "programming"}
LONGEST_KEY = 255
_LIBRARY_SUFFIXES = (".dll", ".so", ".dylib")
_LIBRARY_FUNCTION = "XCP_ComputeKeyFromSeed"
_LIBRARY_ERRORS = {1: "it has no key for calibration", 2: "the seed has the wrong length", 3: "the key is too long"}
_FIRST_PART = 0
_NEXT_PART = 1


def load_key_function(seed_key: str, folder: Path) -> KeyFunction:
    """The function that the option ``seed_key`` names. Raises InputError if it cannot be loaded."""
    if seed_key.lower().endswith(_LIBRARY_SUFFIXES):
        return _load_library((folder / Path(seed_key).expanduser()).resolve())
    function: KeyFunction = load_object(seed_key, where="oracle.seed_key", folder=folder)
    if not callable(function):
        raise InputError(f"oracle.seed_key: {seed_key} is of type {type(function).__name__}. Name a function.")
    return function


def locked_resources(session: XcpSession) -> int | None:
    """The bits of `RESOURCES` that are locked now; None if the ECU does not tell."""
    status = session.ask("give its status", "GET_STATUS", least=2)
    return None if status is None else status[1]


def unlock(session: XcpSession, key_function: KeyFunction) -> bool:
    """Unlock calibration for this session. Returns whether it was locked."""
    locked = locked_resources(session)
    if locked is not None and not locked & CALIBRATION:
        return False
    seed = _fetch_seed(session)
    if seed:  # An empty one means that no key is needed.
        _send_key(session, _compute_key(session, key_function, seed))
    return bool(seed)


def _fetch_seed(session: XcpSession) -> bytes:
    """Each reply starts with the number of bytes that are left, those in the reply included."""
    seed = b""
    part = _FIRST_PART
    while len(seed) <= LONGEST_KEY:
        reply = session.request("give a seed", "GET_SEED", part, CALIBRATION, least=1)
        left = reply[0]
        piece = reply[1 : 1 + min(left, session.most_bytes)]
        seed += piece
        if len(piece) == left:
            return seed
        if not piece:
            break
        part = _NEXT_PART
    raise session.refusal("the seed cannot be decoded: its parts do not add up to its length")


def _compute_key(session: XcpSession, key_function: KeyFunction, seed: bytes) -> bytes:
    try:
        key = key_function(CALIBRATION, seed)
        if not isinstance(key, bytes | bytearray | list | tuple) or not 1 <= len(key) <= LONGEST_KEY:
            raise TypeError(f"the key must be 1 to {LONGEST_KEY} bytes")
        return bytes(key)
    except Exception as error:
        origin = traceback.extract_tb(error.__traceback__)[-1]
        place = "" if origin.filename == __file__ else f" ({Path(origin.filename).name}, line {origin.lineno})"
        cure = "It is called as function(resource, seed), and returns bytes"
        raise session.refusal(f"seed_key gave no key: {type(error).__name__}: {error}{place}. {cure}") from error


def _send_key(session: XcpSession, key: bytes) -> None:
    rejection = "the ECU rejects the key from seed_key. Check that the function or library belongs to this software"
    still_locked = CALIBRATION
    try:
        for start in range(0, len(key), session.most_bytes):
            piece = key[start : start + session.most_bytes]
            still_locked = session.request("take the key", "UNLOCK", len(key) - start, *piece, least=1)[0]
    except XcpRefusalError as refusal:
        if refusal.code != LOCKED:
            raise
        session.abandon()  # An ECU hangs up after a wrong key.
        raise session.refusal(rejection) from refusal
    if still_locked & CALIBRATION:
        raise session.refusal(rejection)


def _load_library(path: Path) -> KeyFunction:
    if not path.is_file():
        raise InputError(f"oracle.seed_key: there is no file {path}. Its path starts at the study's folder.")
    try:
        compute = getattr(ctypes.CDLL(str(path)), _LIBRARY_FUNCTION)
    except OSError as error:
        raise InputError(
            f"oracle.seed_key: {path.name} cannot be loaded ({error}). It must be built for this system, and for as "
            "many bits as Python. Call any other from a function of your own, through a helper program."
        ) from error
    except AttributeError as error:
        raise InputError(
            f"oracle.seed_key: {path.name} has no {_LIBRARY_FUNCTION}. Use the library for XCP."
        ) from error
    byte = ctypes.c_uint8
    compute.argtypes = [byte, byte, ctypes.c_char_p, ctypes.POINTER(byte), ctypes.c_char_p]
    compute.restype = ctypes.c_uint32
    return functools.partial(_key_from_library, compute)


def _key_from_library(compute: Callable[..., int], resource: int, seed: bytes) -> bytes:
    key = ctypes.create_string_buffer(LONGEST_KEY)
    length = ctypes.c_uint8(LONGEST_KEY)
    if status := compute(resource, len(seed), seed, ctypes.byref(length), key):
        raise ValueError(f"the library returns {status} ({_LIBRARY_ERRORS.get(status, 'see its manual')})")
    return key.raw[: length.value]
