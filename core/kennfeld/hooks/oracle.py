"""The oracle: an engine on a bench, real or simulated.

The guard calls `write_actuators`, waits for the end of the sampling period, then calls `read_channels`.
It does so every period, also while holding still. On hardware the calls come from a thread of their
own; they overlap only if one outlasts ``bench.timeout_s``, when `close_oracle` is called to free it.
All values are in the study's units.

A session is: `prepare_oracle`, `open_oracle`, `find_obstacles`, `back_up_oracle`, the samples, parking,
`restore_oracle`, `close_oracle`.
The guard shows a `BenchError` in the driver's own words, so they should name the device, the cause and the cure.
"""

from collections.abc import Mapping
from typing import Any, Protocol

import attrs

from kennfeld.hooks.markers import hookspec
from kennfeld.records.region import DataRegion
from kennfeld.study.schema import Study


@attrs.frozen(kw_only=True)
class OracleInfo:
    """What the core must know of an oracle before it is opened.

    Attributes:
        hardware: It can move a real engine: it needs arming, runs on the clock and is watched between moves.
        time_scale: On hardware, bench seconds for each second of the clock. Above 1 only for a rehearsal.
        predicted: Its values come from a model fitted to data, and are marked as such.
        actuators: The names it can set; None if it cannot tell.
        measurands: The names it can read; None if it cannot tell.
        region: The settings that its model's data cover. The map keeps within them, and other cells are marked.
        extrapolate: The map need not keep within them.
    """

    hardware: bool = False
    time_scale: float = 1.0
    predicted: bool = False
    actuators: tuple[str, ...] | None = None
    measurands: tuple[str, ...] | None = None
    region: DataRegion | None = None
    extrapolate: bool = False


class OracleHooks(Protocol):
    """Role ``oracle``. `describe_oracle`, `write_actuators` and `read_channels` are required."""

    @hookspec(firstresult=True)
    def describe_oracle(self, study: Study) -> OracleInfo:
        """Check the options against the study. May read local files; never connects.

        Raises:
            InputError: With every fault found.
        """

    @hookspec
    def prepare_oracle(self) -> None:
        """Do slow local work, such as importing a library. Called before the first `open_oracle`, with no time-out."""

    @hookspec
    def open_oracle(self, study: Study, saved: Any) -> None:
        """Connect, and move nothing. Called again after `close_oracle` to recover a lost link.

        ``saved`` is what `save_oracle` returned after the last stored sample, or None in a new run.
        A simulator draws its noise from ``study.seed``.

        Raises:
            BenchError: The bench cannot be reached.
        """

    @hookspec(firstresult=True)
    def inspect_oracle(self) -> list[str]:
        """What the open device says of itself, such as its version and its locks, as lines for ``check --connect``."""

    @hookspec(firstresult=True)
    def find_obstacles(self) -> list[str]:
        """Why the open device must not be written to, a sentence each: a lock, say, or other software.

        Changes nothing. If there are any, a run does not start and ``check --connect`` fails.
        """

    @hookspec(firstresult=True)
    def back_up_oracle(self, earlier: Any) -> Any:
        """Read what writing will overwrite and `restore_oracle` is to put back. Writes nothing.

        Called once after `open_oracle`, not after a reconnection. The run stores the answer before the first write.

        Args:
            earlier: The backup of a session that ended without restoring, or None. The device may still hold that
                session's values, so whatever ``earlier`` covers must be taken from it.

        Returns:
            JSON values without secrets, or None if there is nothing to put back.

        Raises:
            RefusalError: The values cannot be read, or ``earlier`` is not of this device.
        """

    @hookspec
    def restore_oracle(self, backup: Any) -> None:
        """Put a backup back. Called after parking, and by ``kennfeld restore`` just after `open_oracle`.

        It must be safe to repeat, and safe if nothing was written.

        Raises:
            BenchError: It failed. The run keeps the backup.
        """

    @hookspec
    def write_actuators(self, setting: Mapping[str, float]) -> None:
        """Command every actuator. The guard has checked ranges and rates. A driver beats its heartbeat here.

        Raises:
            BenchError: The write failed or timed out. The guard reconnects and tries again, a few times.
            RefusalError: The device refused. If it has accepted no command yet, the run stops at once.
        """

    @hookspec(firstresult=True)
    def read_channels(self) -> Mapping[str, float]:
        """Take one sample: every measurand, and the actual position of each actuator that can be read back.

        A simulator advances by one period. A stale or invalid value is NaN. It may be called before any
        write: to find where the bench stands, and by ``check --connect``.

        Raises:
            BenchError: As for `write_actuators`.
        """

    @hookspec(firstresult=True)
    def save_oracle(self) -> Any:
        """A simulator's inner state as JSON values, so that a resumed run equals an unbroken one."""

    @hookspec(firstresult=True)
    def oracle_notes(self, settings: Mapping[str, Any] | None) -> list[str]:
        """Remarks for the user: about the oracle if ``settings`` is None, else about these columns of settings."""

    @hookspec
    def close_oracle(self) -> None:
        """Disconnect. Safe to call twice, and after a failed open."""
