"""Live runs against another vendor's Modbus servers (pyModbusTCP), in a process of their own on loopback."""

import asyncio
import multiprocessing
import random
import socket
import struct
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import psutil
from pymodbus.client import AsyncModbusTcpClient
from pyModbusTCP.server import DataBank, ModbusServer

import cosim
from benchmarks.timing import bare_sleep_ms

_FAST_STEP_S, _CHANGES = 0.01, 200
_DEVICES, _POINTS, _STEP_S, _STEPS, _ROUNDS = 20, 50, 0.1, 150, 3


def measure_latency() -> Iterator[str]:
    """A meter's reading jumps at a random moment, and balancing answers with a set's setpoint."""
    points = {name: _float(at) for at, name in enumerate(("meter", "p_kw", "p_set_kw"))}
    points["p_set_kw"]["access"] = "write"
    unit = {"type": "diesel", "bus": 9, "p_max_kw": 10, "device": "lab", "safe": {"p_kw": 0}}
    with _process(_changing_meter) as (pipe, (url,)):
        keys = {"devices": {"lab": {"url": url, "points": points}}, "step": _FAST_STEP_S, "reserves": {}}
        keys["units"] = {"set": unit, "roof": {"type": "meter", "bus": 9, "points": {"p_kw": "lab.meter"}}}
        _run(keys | {"series": {"demand": {"value": 6}}, "duration": 0.13 * _CHANGES + 2}, arm=True)
        steps = np.array(pipe.recv()) / _FAST_STEP_S
    median, p99, most = np.percentile(steps, [50, 99, 100])
    yield f"{len(steps)} answers in steps of 10 ms: median {median:.2f}, 99th percentile {p99:.2f}, most {most:.2f}"


def measure_points() -> Iterator[str]:
    rounds = []
    with _process(_many_devices) as (_, urls):
        points = {f"point_{at}": _float(at) for at in range(_POINTS)}
        devices = {f"device_{number}": {"url": url, "points": points} for number, url in enumerate(urls)}
        keys = {
            "devices": devices,
            "units": None,
            "scheduler": None,
            "step": _STEP_S,
            "duration": _STEP_S * (_STEPS + 11),
        }
        for _ in range(_ROUNDS):
            used_s: list[Any] = []

            def on_step(step: int, _: Any, used_s: list[Any] = used_s) -> None:
                if step in (10, 10 + _STEPS):
                    (helper,) = (each for each in psutil.Process().children() if "hil.io.process" in each.cmdline())
                    used_s.append(np.array([time.process_time(), sum(helper.cpu_times()[:2])]))

            overruns = _run(keys, on_step=on_step)["clock"]["overruns"]
            late = int((bare_sleep_ms(_STEP_S, _STEP_S * _STEPS) >= 1e3 * _STEP_S).sum())
            rounds.append([*(used_s[1] - used_s[0]) * 1e3 / _STEPS, 1e3 * asyncio.run(_bare_s(urls)), overruns, late])
    table = np.array(rounds)
    (loop_ms, io_ms, bare_ms), (overruns, late) = np.median(table[:, :3], axis=0), table[:, 3:].sum(axis=0)
    yield f"{_DEVICES * _POINTS:,} points at 100 ms: {overruns:.0f} overruns, a bare sleep {late:.0f}"
    yield f"CPU time a step: I/O process {io_ms:.1f} ms, loop {loop_ms:.1f} ms; bare calls {bare_ms:.1f} ms"
    yield f"{np.median(table[:, :2].sum(axis=1) / table[:, 2]):.2f} times their CPU time"


async def _bare_s(urls: list[str]) -> float:
    """pymodbus alone: one read for each device and step, turned into numbers."""
    clients = [AsyncModbusTcpClient("127.0.0.1", port=int(url.rpartition(":")[2])) for url in urls]

    async def read(client: AsyncModbusTcpClient) -> Any:
        reply = await client.read_holding_registers(0, count=2 * _POINTS)
        return client.convert_from_registers(reply.registers, client.DATATYPE.FLOAT32)

    await asyncio.gather(*(client.connect() for client in clients))
    start_s, used_s = time.perf_counter(), time.process_time()
    for step in range(1, _STEPS + 1):
        await asyncio.gather(*map(read, clients))
        await asyncio.sleep(start_s + step * _STEP_S - time.perf_counter())
    used_s = time.process_time() - used_s
    for client in clients:
        client.close()
    return used_s / _STEPS


def _float(position: int) -> dict[str, Any]:
    return {"register": "holding", "address": 2 * position, "type": "float32"}


def _words(*values: float) -> list[int]:
    return list(struct.unpack(f">{2 * len(values)}H", struct.pack(f">{len(values)}f", *values)))


def _run(keys: dict[str, Any], **options: Any) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        run = cosim.run(cosim.load_scenario("ieee14-diesel", keys), mode="live", out=folder, **options)
    if not run.ok:
        raise RuntimeError(run.summary["problems"])
    return run.summary


@contextmanager
def _process(work: Callable[[Connection], None]) -> Iterator[tuple[Connection, list[str]]]:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=work, args=[theirs], daemon=True)
    process.start()
    try:
        yield ours, ours.recv()
    finally:
        process.kill()
        process.join()


def _serve(bank: DataBank) -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    ModbusServer("127.0.0.1", port, no_block=True, data_bank=bank).start()
    return f"modbus://127.0.0.1:{port}"


def _many_devices(pipe: Connection) -> None:
    banks = [DataBank() for _ in range(_DEVICES)]
    pipe.send(list(map(_serve, banks)))
    while True:
        for bank in banks:
            bank.set_holding_registers(0, _words(*(random.random() for _ in range(_POINTS))))
        time.sleep(_STEP_S)


def _changing_meter(pipe: Connection) -> None:
    writes: list[tuple[float, float]] = []

    class Set(DataBank):
        def set_holding_registers(self, address: int, word_list: list[int], srv_info: Any = None) -> Any:
            if srv_info:  # it delivers what it is told
                writes.append((time.perf_counter(), *struct.unpack(">f", struct.pack(">2H", *word_list))))
                super().set_holding_registers(2, word_list)
            return super().set_holding_registers(address, word_list, srv_info)

    bank, delays_s = Set(), []
    pipe.send([_serve(bank)])
    while len(writes) < 50:
        time.sleep(0.01)
    for change in range(_CHANGES):
        time.sleep(random.uniform(0, 2 * _FAST_STEP_S))
        meter_kw, since_s = 2.0 * (1 - change % 2), time.perf_counter()
        writes.clear()
        bank.set_holding_registers(0, _words(meter_kw))
        time.sleep(0.1)
        delays_s.append(next((at_s for at_s, p_kw in writes if abs(p_kw + meter_kw - 6) < 0.5), np.inf) - since_s)
    pipe.send(delays_s)
    pipe.recv()
