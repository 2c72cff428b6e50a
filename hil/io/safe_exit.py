"""One device's way to its safe state: write it, read it back, and see the power follow."""

from dataclasses import dataclass

from hil.clock import now
from hil.io.driver import UnitDriver
from hil.io.link import DeviceLink

#: How long the end of a run keeps trying a device that does not take its safe state.
PATIENCE_S = 5.0
#: However fast emulated time runs, a confirmation may take this long.
_LEAST_WAIT_S = 3.0


@dataclass
class _Confirmation:
    p_kw: float
    reads_before: int
    deadline_s: float
    read_back: bool = False
    doubt: str = "no reading has come since it was written"


class SafeExit:
    def __init__(self, link: DeviceLink) -> None:
        self._link = link
        self._moving = list(link.drivers)
        self._points = {name: point.safe for name, point in link.device.points.items() if point.safe is not None}
        self._confirming: dict[UnitDriver, _Confirmation] = {}
        self.renew_patience()

    def renew_patience(self) -> None:
        self._give_up_s = now() + PATIENCE_S

    @property
    def is_worth_waiting_for(self) -> bool:
        writing = (self._moving or self._points) and now() < self._give_up_s
        return bool(writing) or any(now() < each.deadline_s for each in self._confirming.values())

    def failures(self) -> dict[str, str]:
        link = self._link
        unwritten = [*(driver.name for driver in self._moving), *(f"{link.name}.{point}" for point in self._points)]
        doubted = {driver.name: link.problem or each.doubt for driver, each in self._confirming.items()}
        return dict.fromkeys(unwritten, f"{link.name}: {link.problem or link.refusals}") | doubted

    async def advance(self, at_once: bool) -> None:
        """One round of writes and checks, on an open link. Raises LinkError."""
        link, timing = self._link, self._link.timing
        for driver in list(self._moving):
            command, arrives = driver.safe_command(*timing.guard_times(link.device.stale_after), at_once)
            if await driver.send(link.write, command, timing.machine_time_s, ending=True):
                self.renew_patience()
                if arrives:
                    self._moving.remove(driver)
                    wait_s = max(driver.unit.safe_within_s / timing.machine_speed, _LEAST_WAIT_S)
                    self._confirming[driver] = _Confirmation(command.p_kw, link.reads, now() + wait_s)
        for name, value in list(self._points.items()):
            if await link.write(name, value):
                del self._points[name]
        await link.connection.flush()
        for driver, confirmation in list(self._confirming.items()):
            if link.reads > confirmation.reads_before:
                confirmation.doubt = await self._doubt(driver, confirmation)
                if not confirmation.doubt:
                    del self._confirming[driver]
                    message = f"{driver.name} is confirmed in its safe state, {confirmation.p_kw:g} kW"
                    link.tell("safe_state", message, unit=driver.name, p_kw=confirmation.p_kw)

    async def _doubt(self, driver: UnitDriver, confirmation: _Confirmation) -> str:
        spec, point, safe_kw = driver.spec, driver.unit.points["p_set_kw"][1], confirmation.p_kw
        if not confirmation.read_back:
            confirmation.read_back = True  # first, in case the device meets this read with silence
            held_kw, _ = (await self._link.connection.read([point])).get(point, (None, ""))
            # A register that is only written may refuse a read or give anything, so only another setpoint counts.
            if (
                held_kw is not None
                and 0 <= spec.size_kw(held_kw) <= 1.01 * max(spec.p_max_kw, spec.charge_max_kw)
                and abs(held_kw - safe_kw) > spec.p_max_kw / 100
            ):
                confirmation.read_back = False
                return f"{safe_kw:g} kW was written, but the setpoint reads {held_kw:.4g} kW"
        if driver.power_kw is None:
            return "its power cannot be read"
        return "" if spec.has_come_down(driver.power_kw, safe_kw) else f"it still delivers {driver.power_kw:.4g} kW"
