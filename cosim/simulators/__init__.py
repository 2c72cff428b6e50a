"""The mosaik simulators. Each can also be started from a mosaik script of your own; see docs/python.md."""

from cosim.simulators.agents import AgentsSimulator
from cosim.simulators.grid import GridSimulator
from cosim.simulators.recorder import RecorderSimulator
from cosim.simulators.rig import RigSimulator
from cosim.simulators.series import SeriesSimulator

__all__ = ["AgentsSimulator", "GridSimulator", "RecorderSimulator", "RigSimulator", "SeriesSimulator"]
