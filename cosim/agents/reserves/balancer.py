"""One step's adjustments: the measured imbalance, shared among the units within their ramps.

Changes of the demand are passed on at once. What a unit delivers is learned with a time constant, because that
closes a loop through a machine whose delays are not known.
"""

import math
from collections.abc import Sequence

import numpy as np

from cosim.agents.members import Members
from cosim.agents.observer import Observer
from cosim.agents.reach import STORE_HIGH
from cosim.agents.task import ReserveRules, Task
from grid_models.arrays import Array, Flags, Positions

#: A unit that delivers less than this share of its setpoint is not asked for more.
_USELESS = 0.25
#: Shares of a unit's size: from where its power shows its gain, and the least shortfall that it is started for.
_TELLING, _WORTH_A_START = 0.05, 0.02
_TINY_KW = 1e-6


class Balancer:
    def __init__(self, task: Task, rules: ReserveRules, observer: Observer, names: Sequence[str]) -> None:
        self._task, self._rules, self._memories = task, rules, [observer.units[name] for name in names]
        units = {name: unit for name, unit in observer.statuses(0.0).items() if name in names}
        self._members = members = Members.of_units(units, task.step_s, 1, task.step_s, False)
        self._specs = [task.specs[name] for name in names]
        self._most_kw, self._least_kw = members.most_kw[:, 0], members.least_kw[:, 0]
        self._balances = np.array([name in rules.units for name in names], bool)
        self._slow_start = np.array([spec.start_delay_s(math.inf) > task.step_s for spec in self._specs], bool)
        self._prices = (members.cost_per_h(members.most_kw) / members.most_kw)[:, 0]
        self._uptake = -math.expm1(-task.step_s / rules.response_s)
        self._gain, self._offset_kw = np.ones(len(self._specs)), np.zeros(len(self._specs))
        self._asked_kw = self._foreseen_kw = np.full(len(self._specs), np.nan)
        self._short_since_s: float | None = None
        self.standby: Flags = np.zeros(len(self._specs), bool)  #: running although the plan has them off
        self.review = False  #: set it to release those that are no longer needed

    def sense(self, time_s: float) -> None:
        table = [
            (
                m.setpoint_kw,
                time_s - m.switched_s,
                m.broken,
                m.witness.starting,
                m.witness.due_kw,
                m.witness.deviation_kw,
            )
            for m in self._memories
        ]
        setpoint_kw, self._held_s, broken, starting, due_kw, deviation_kw = np.array(table, float).reshape(-1, 6).T
        self._absent = (broken > 0) | np.isnan(setpoint_kw)
        self._setpoint_kw, self._starting = np.nan_to_num(setpoint_kw), starting > 0
        seen = np.isfinite(deviation_kw)
        p_kw, telling = np.where(seen, due_kw + deviation_kw, 0.0), seen & (due_kw > _TELLING * self._most_kw)
        gain = np.clip(np.divide(p_kw, due_kw, out=self._gain.copy(), where=telling), 0.0, 2.0)
        self._gain += self._uptake * (gain - self._gain)
        self._offset_kw += self._uptake * seen * (p_kw - gain * due_kw - self._offset_kw)

    def delivered_kw(self, p_kw: Array) -> Array:
        """What the units would give for these setpoints, once there."""
        return (self._gain * p_kw + self._offset_kw) * ~self._absent

    def adjust(
        self, time_s: float, plan_kw: Array, assigned_kw: Array, targets: Sequence[tuple[Positions, float]]
    ) -> Array:
        """The requests. Each target is some units and the total that they should give; the last is of all."""
        self._switch_standby(time_s, plan_kw, targets[-1][1])
        base_kw, now_kw = np.where(self.standby, self._least_kw, plan_kw), self._setpoint_kw
        reach = self._members.reach(now_kw[:, None], self._held_s[:, None], 0)
        wanted = (base_kw > 0) | (self._least_kw == 0)
        runs = reach.may_run[:, 0] & (wanted | ~reach.may_rest[:, 0]) & ~self._absent
        waiting = self._starting | (self._slow_start & (now_kw == 0))
        movable = self._balances & runs & wanted & ~waiting & (self._gain > _USELESS)
        # Where the guard did not let the last request through, the unit counts as it stands, and is asked again.
        held = np.array([now_kw < self._foreseen_kw - _TINY_KW, now_kw > self._foreseen_kw + _TINY_KW]) & ~waiting
        step_kw = np.array([reach.high_kw[:, 0], reach.low_kw[:, 0]]) * runs
        next_kw = base_kw
        # Where the units should end up, and then what comes nearest to the same total within this step.
        for bounds_kw in (np.array([self._most_kw, self._least_kw]) * wanted * runs, step_kw):
            high_kw, low_kw = np.where(held, now_kw, bounds_kw)
            high_kw, low_kw = np.where(
                held.any(axis=0), [np.maximum(high_kw, now_kw), np.minimum(low_kw, now_kw)], bounds_kw
            )
            next_kw = np.clip(next_kw, low_kw, high_kw)
            limits_kw = np.where(movable, [high_kw, low_kw], next_kw)
            for rows, target_kw in targets:
                gap_kw = target_kw - self.delivered_kw(next_kw * ~waiting)[rows].sum()
                spared_kw = self._rules.deadband_kw * (rows is targets[-1][0])
                gap_kw = math.copysign(max(abs(gap_kw) - spared_kw, 0.0), gap_kw)
                self._share(gap_kw, rows, next_kw, base_kw, assigned_kw, limits_kw)
        next_kw = np.clip(next_kw, low_kw, high_kw)
        moved = np.abs(next_kw - np.clip(base_kw, low_kw, high_kw)) > _TINY_KW
        left_kw = targets[-1][1] - self.delivered_kw(next_kw * ~waiting).sum()
        needed = moved | (np.array([[left_kw], [-left_kw]]) > self._rules.deadband_kw + _TINY_KW)
        pressing = (held & needed).any(axis=0) & (np.abs(next_kw - now_kw) <= _TINY_KW)
        self._asked_kw = np.where(movable & pressing, self._asked_kw, np.where(movable & moved, next_kw, base_kw))
        self._foreseen_kw = np.where(waiting, np.nan, np.clip(self._asked_kw, step_kw[1], step_kw[0]))
        return self._asked_kw

    def _share(
        self, gap_kw: float, rows: Positions, next_kw: Array, base_kw: Array, assigned_kw: Array, limits_kw: Array
    ) -> None:
        """From the assigned reserves, then from whatever else the running units have, then from the idle ones."""
        side, sign = (0, 1.0) if gap_kw > 0 else (1, -1.0)
        gain, left_kw = self._gain[rows], abs(gap_kw)
        for tier in range(3):
            if left_kw <= _TINY_KW:
                return
            room_kw = sign * (limits_kw[side, rows] - next_kw[rows])
            if tier == 0:
                used_kw = sign * (next_kw[rows] - base_kw[rows])
                room_kw = np.clip(assigned_kw[side, rows] - used_kw, 0.0, np.maximum(room_kw, 0.0))
            elif tier == 1:
                room_kw = room_kw * (next_kw[rows] > 0)
            if (total_kw := float(gain @ room_kw)) > _TINY_KW:
                next_kw[rows] += sign * room_kw * min(left_kw / total_kw, 1.0)
                left_kw -= total_kw

    def _switch_standby(self, time_s: float, plan_kw: Array, demand_kw: float) -> None:
        self.standby &= (plan_kw == 0) & ~self._absent

        def total_kw(standby: Flags, bound_kw: Array) -> float:
            movable = self._balances & ((plan_kw > 0) | standby | (self._least_kw == 0)) & (self._gain > _USELESS)
            return float(self.delivered_kw(np.where(movable, bound_kw, plan_kw)).sum())

        for row in np.flatnonzero(self.standby) if self.review else ():
            self.standby[row] = False
            self.standby[row] = total_kw(self.standby, self._most_kw) < demand_kw
        self.review = False
        short_kw = demand_kw - self._rules.deadband_kw - total_kw(self.standby, self._most_kw)
        if short_kw <= _TINY_KW or not self._rules.standby:
            self._short_since_s = None
            return
        self._short_since_s = time_s if self._short_since_s is None else self._short_since_s
        rested = (self._setpoint_kw > 0) | (self._held_s >= self._members.min_down_s[:, 0])
        idle = self._balances & (plan_kw == 0) & (self._least_kw > 0) & ~self.standby & ~self._absent & rested
        fitting = total_kw(self.standby, self._least_kw) + self._least_kw - demand_kw < short_kw
        choices = idle & fitting & (self._gain > _USELESS) & (short_kw > _WORTH_A_START * self._most_kw)
        rows = [row for row in np.flatnonzero(choices).tolist() if self._has_room_for_heat(row)]
        if rows and time_s - self._short_since_s >= self._rules.response_s:
            self.standby[min(rows, key=self._prices.__getitem__)] = True

    def _has_room_for_heat(self, row: int) -> bool:
        heat = self._specs[row].heat
        return heat is None or (self._memories[row].store_kwh or 0.0) < STORE_HIGH * heat.capacity_kwh
