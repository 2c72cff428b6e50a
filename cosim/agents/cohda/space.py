"""A unit's private search space: operable schedules sampled from its model, and the decoders that choose among them."""

import hashlib
from dataclasses import replace
from functools import cached_property

import numpy as np

from cosim.agents.flexibility import Flexibility
from cosim.agents.interface import Problem, UnitStatus
from cosim.agents.trust import Trust
from grid_models.arrays import Array, Flags

#: The support-vector model learns from this many samples, and may leave this share of them outside.
_TRAINING, _OUTLIERS = 400, 0.05
_PREIMAGE_ROUNDS = 30
#: By what share of its mean a gap is left open.
_SHIFTS = np.linspace(0, 1, 5)


class Space:
    """Units that are alike in model and state get the same samples. The first is what the unit would do on its own."""

    def __init__(self, unit: UnitStatus, problem: Problem, count: int) -> None:
        self.model = Flexibility([unit], problem)
        likeness = repr((replace(unit, trust=Trust(), p_kw=None), problem.seed))
        self.fingerprint = int.from_bytes(hashlib.sha256(likeness.encode()).digest()[:6])
        wanted_kw = self._wishes(np.random.default_rng(self.fingerprint), count)
        wanted_kw[:, 0] = self.model.natural_kw[:, 0]
        p_kw, contents_kwh = self.model.follow(wanted_kw[:, :, None])
        breaches_kwh = self._breaches_kwh(contents_kwh)
        self._tolerated_kwh = breaches_kwh.min() + 1e-6  # above 0 only where the heat demand cannot be met at all
        self.samples_kw = np.ascontiguousarray(p_kw[:, breaches_kwh <= self._tolerated_kwh, 0].T, np.float32)
        self._views: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}

    def nearest(self, wanted_kw: Array, window: slice) -> Array:
        """The sample that is nearest within the window, which is all that `wanted_kw` covers."""
        if (view := self._views.get((window.start, window.stop))) is None:
            part_kw = np.ascontiguousarray(self.samples_kw[:, window])
            view = self._views[window.start, window.stop] = part_kw, (part_kw**2).sum(axis=1) / 2
        return self.samples_kw[(view[1] - view[0] @ wanted_kw.astype(np.float32)).argmin()].astype(float)

    def by_support_vectors(self, wanted_kw: Array, window: slice) -> Array:
        """Bremer and Sonnenschein's decoder. Its region is only learned, so the model has the last word."""
        nearest_kw = self.nearest(wanted_kw, window)
        return self.operable(self._region.pull_in(_spliced(nearest_kw, wanted_kw, window)), nearest_kw)

    def by_model(self, wanted_kw: Array, window: slice, held_kw: Array) -> Array:
        """The schedule that it holds, changed to follow the wish as closely as the model can.

        A store that cannot take the whole wish would fail it all at the end, so the wish is also tried shifted.
        """
        gap_kw = wanted_kw - held_kw[window]
        wishes_kw = np.tile(held_kw[:, None], len(_SHIFTS))
        wishes_kw[window] = wanted_kw[:, None] - gap_kw.mean() * _SHIFTS
        p_kw, contents_kwh = self.model.follow(wishes_kw[:, :, None])
        options_kw = np.vstack([p_kw[:, self._breaches_kwh(contents_kwh) <= self._tolerated_kwh, 0].T, held_kw])
        return options_kw[((options_kw[:, window] - wanted_kw) ** 2).sum(axis=1).argmin()]

    def operable(self, wanted_kw: Array, otherwise_kw: Array) -> Array:
        p_kw, contents_kwh = self.model.follow(wanted_kw[:, None, None])
        return p_kw[:, 0, 0] if self._breaches_kwh(contents_kwh)[0] <= self._tolerated_kwh else otherwise_kw

    @cached_property
    def _region(self) -> "_Region":
        return _Region(self.samples_kw[:_TRAINING].astype(float), self.model.low_kw[:, 0], self.model.high_kw[:, 0])

    def _breaches_kwh(self, contents_kwh: Array) -> Array:
        """A heat store is planned within a margin, which a slow unit may need. It must never be empty or full."""
        model, spec = self.model, self.model.units[0].spec
        least_kwh, most_kwh = (0.0, 0.99 * model.capacity_kwh) if spec.heat else (model.least_kwh, model.most_kwh)
        return np.maximum(np.maximum(least_kwh - contents_kwh[..., 0], contents_kwh[..., 0] - most_kwh), 0).max(axis=0)

    def _wishes(self, random: np.random.Generator, count: int) -> Array:
        """By period and sample: stretches of random length, each off, at an end of the band, or wandering within it."""
        shape = self.model.horizon, count
        changes: Flags = random.random(shape) < random.uniform(0.03, 0.5, count)
        changes[0] = True
        stretches = np.maximum.accumulate(np.where(changes, np.arange(shape[0])[:, None], 0))
        levels, rests = (np.take_along_axis(random.random(shape), stretches, axis=0) for _ in range(2))
        shares = np.clip(1.4 * levels - 0.2 + random.normal(0, 1, shape) * random.uniform(0, 0.2, count), 0, 1)
        running_kw = self.model.low_kw + shares * (self.model.high_kw - self.model.low_kw)
        return running_kw * (rests > random.uniform(0, 0.8, count))


def _spliced(around_kw: Array, wanted_kw: Array, window: slice) -> Array:
    return np.concatenate([around_kw[: window.start], wanted_kw, around_kw[window.stop :]])


class _Region:
    """The smallest sphere around the samples in the space of a Gaussian kernel: support vector data description."""

    def __init__(self, samples_kw: Array, low_kw: Array, high_kw: Array) -> None:
        from sklearn.svm import OneClassSVM  # slow to import

        self._low_kw, self._high_kw = np.minimum(low_kw, 0.0), np.maximum(high_kw, 0.0)
        self._gamma = 1 / max(2 * samples_kw.var(axis=0).sum(), 1e-9)
        machine = OneClassSVM(gamma=self._gamma, nu=_OUTLIERS if len(samples_kw) > 1 else 0.5).fit(samples_kw)
        self._vectors_kw, total = machine.support_vectors_, machine.dual_coef_.sum()
        self._weights = machine.dual_coef_[0] / total
        self._centre = float(
            self._weights @ np.array([self._kernel(each) for each in self._vectors_kw]) @ self._weights
        )
        self._radius_squared = max(1 - 2 * float(machine.offset_[0]) / total + self._centre, 0.0)

    def pull_in(self, wanted_kw: Array) -> Array:
        """Its image moves towards the centre until it is on the sphere, and a fixed point finds the pre-image."""
        point_kw = np.clip(wanted_kw, self._low_kw, self._high_kw)
        distance_squared = 1 - 2 * self._weights @ self._kernel(point_kw) + self._centre
        if distance_squared <= self._radius_squared:
            return point_kw
        kept = np.sqrt(self._radius_squared / distance_squared)
        points_kw, weights = np.vstack([point_kw, self._vectors_kw]), np.append(kept, (1 - kept) * self._weights)
        for _ in range(_PREIMAGE_ROUNDS):
            pulls = weights * np.exp(-self._gamma * ((points_kw - point_kw) ** 2).sum(axis=1))
            point_kw = pulls @ points_kw / pulls.sum()
        return point_kw

    def _kernel(self, point_kw: Array) -> Array:
        return np.exp(-self._gamma * ((self._vectors_kw - point_kw) ** 2).sum(axis=1))
