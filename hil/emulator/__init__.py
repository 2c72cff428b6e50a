"""Emulated devices: real protocol servers in a process of their own, with unit models behind them."""

from dataclasses import replace

from hil.child import Child, Message
from hil.errors import RigError
from hil.io.image import PATIENCE_S
from hil.spec import RigSpec


class Emulator:
    def __init__(self, report_writes: bool = False) -> None:
        self._report_writes = report_writes
        self._child = Child("hil.emulator.process", "emulator")

    def serve(self, rig: RigSpec, speed: float | None, host: str = "127.0.0.1", free_ports: bool = True) -> RigSpec:
        """Listen on free ports, or on those of the devices' URLs. Returns the rig with the URLs now served."""
        self._child.send(
            "setup",
            rig=rig.bound_only().to_json(),
            speed=speed,
            host=host,
            free_ports=free_ports,
            report_writes=self._report_writes,
        )
        ready = self._child.expect("ready", PATIENCE_S)
        if "error" in ready:
            raise RigError(ready["error"])
        devices = {name: device.model_copy(update=ready["changes"][name]) for name, device in rig.devices.items()}
        return replace(rig, devices=devices)

    def start(self, start_s: float) -> None:
        """Let the models' time run, with 0 at this wall time."""
        self._child.send("start", start_s=start_s)

    def advance_to(self, time_s: float) -> None:
        """For a run at maximum speed, in which the loop moves the models' time."""
        self._child.send("advance", time_s=time_s)
        self._child.expect("done", PATIENCE_S)

    def check_alive(self) -> list[Message]:
        """Returns the clients' writes since the last call, if they are reported."""
        return self._child.messages()

    def close(self) -> None:
        self._child.close()
