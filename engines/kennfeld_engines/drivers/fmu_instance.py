"""An FMU's description and a running instance of it. The differences of FMI 2 and 3 end here."""

import base64
import collections
import contextlib
import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from kennfeld import BenchError, InputError
from kennfeld_engines.drivers.coding import Coding, NumberType

MAX_BYTES = 4 * 2**30
MAX_DESCRIPTION_BYTES = 256 * 2**20
_TYPES = {
    "Real": NumberType.named("float64"),
    "Integer": NumberType.named("int32"),
    "Boolean": NumberType.named("uint1"),
    **{name: NumberType.named(name.lower()) for name in ("Float32", "Float64")},
    **{f"{sign}Int{bits}": NumberType(bits, signed=not sign) for sign in ("", "U") for bits in (8, 16, 32, 64)},
}


@attrs.frozen(kw_only=True)
class Variable(Coding):
    """A scalar of the model: its FMI type and its value reference."""

    kind: str
    reference: int


def read_model(path: Path) -> Any:
    """FMPy's description of a co-simulation FMU that can run here. Loads none of its code."""
    import fmpy

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            if size > MAX_BYTES or archive.getinfo("modelDescription.xml").file_size > MAX_DESCRIPTION_BYTES:
                raise ValueError("it unpacks to more than 4 GiB, or its description to more than 256 MiB")
        # Validation complains of much that exporters commonly write and that does no harm.
        model, platforms = fmpy.read_model_description(path, validate=False), fmpy.supported_platforms(path)
    except Exception as error:  # Those of the file system, of zipfile, of lxml, and FMPy's plain Exception.
        raise InputError(f"oracle.file: {path} cannot be read as an FMU ({error}).") from error
    if model.coSimulation is None or model.fmiVersion == "1.0":
        raise InputError(f"oracle.file: {path.name} is no co-simulation FMU of FMI 2 or 3. Export it as one.")
    if fmpy.platform not in platforms:
        found = ", ".join(platforms) or "none"
        raise InputError(f"oracle.file: {path.name} has no binary for {fmpy.platform} (found: {found}). Export one.")
    return model


def variable_of(found: Any, where: str) -> Variable:
    """From FMPy's description of a variable. What it leaves open, its declared type may say."""
    if found.type not in _TYPES or found.dimensions:
        raise InputError(f'{where}: "{found.name}" is not a single number. Choose another variable.')
    unit, low, high = (getattr(found, key) or getattr(found.declaredType, key, None) for key in ("unit", "min", "max"))
    try:
        limits = float(low or -math.inf), float(high or math.inf)
    except ValueError as error:
        raise InputError(f'{where}: the limits of "{found.name}" are no numbers. Export the FMU again.') from error
    return Variable(
        label=found.name,
        number=_TYPES[found.type],
        unit=(unit or "").replace(".", "*"),  # Modelica writes N.m.
        limits=limits,
        kind=found.type,
        reference=found.valueReference,
    )


class FmuInstance:
    """The FMU's code, loaded. Methods raise BenchError, with the FMU's last messages."""

    def __init__(self, path: Path, model: Any) -> None:
        self._path, self._model = path, model
        self._old = model.fmiVersion.startswith("2")
        self._log: collections.deque[str] = collections.deque(maxlen=3)
        self._folder = tempfile.mkdtemp(prefix="kennfeld-fmu-")
        self._fmu: Any = None

    def start(self, values: Mapping[Variable, float], time_s: float, state: str | None) -> None:
        """Initialise with start values, then go on from what `save` returned, if anything."""
        import fmpy

        with self._guarded("start"):
            fmpy.extract(self._path, self._folder)
            self._fmu = fmu = fmpy.instantiate_fmu(self._folder, self._model, "CoSimulation", logger=self._keep)
            if self._old:
                fmu.setupExperiment(startTime=time_s)
            self.set(values)
            fmu.enterInitializationMode(**({} if self._old else {"startTime": time_s}))
            fmu.exitInitializationMode()
            if state is not None:
                restore = fmu.deSerializeFMUstate if self._old else fmu.deserializeFMUState
                handle = restore(base64.b64decode(state))
                fmu.setFMUState(handle)
                fmu.freeFMUState(handle)

    def set(self, values: Mapping[Variable, float]) -> None:
        """Set variables to raw numbers."""
        for variable, value in values.items():
            with self._guarded(f"set {variable.label}"):
                number = value if variable.number.floating else round(value)
                getattr(self._fmu, f"set{variable.kind}")([variable.reference], [number])

    def get(self, variable: Variable) -> float:
        """A variable's raw number."""
        with self._guarded(f"give {variable.label}"):
            return float(getattr(self._fmu, f"get{variable.kind}")([variable.reference])[0])

    def step(self, time_s: float, step_s: float) -> None:
        """Advance from ``time_s``."""
        with self._guarded(f"step at {time_s:g} s"):
            outcome = self._fmu.doStep(time_s, step_s)
            if not self._old and outcome[1]:
                raise RuntimeError("it ends the simulation")

    def save(self) -> str | None:
        """The inner state as text, if the FMU can give it."""
        if not self._model.coSimulation.canSerializeFMUstate:
            return None
        with self._guarded("save its state"):
            handle = self._fmu.getFMUState()
            data = self._fmu.serializeFMUState(handle)
            self._fmu.freeFMUState(handle)
        return base64.b64encode(data).decode("ascii")

    def close(self) -> None:
        """Free the instance and its files."""
        if self._fmu:
            with contextlib.suppress(Exception):  # One that has failed refuses to terminate.
                self._fmu.terminate()
            self._fmu.freeInstance()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _keep(self, *arguments: Any) -> None:
        self._log.append((arguments[-1] or b"").decode(errors="replace"))

    @contextlib.contextmanager
    def _guarded(self, action: str) -> Iterator[None]:
        try:
            yield
        except BenchError:
            raise
        except Exception as error:  # FMPy raises a plain Exception for much.
            raise BenchError(f"{self._path.name} fails to {action}: {' '.join([str(error), *self._log])}") from error
