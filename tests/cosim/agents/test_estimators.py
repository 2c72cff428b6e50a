import numpy as np
import pytest

from cosim.agents.trust import Experience, Trust
from cosim.agents.trust.estimators import DeliveryFit, ErrorLevel, NearestMean
from cosim.agents.trust.forecasts import ForecastLedger
from cosim.agents.trust.ledger import Ledger, TrustRules


def taught(estimator, experiences):
    for experience in experiences:
        estimator.add(Experience(*experience))
    return Trust(estimator.belief())


def test_the_papers_estimator_weights_the_nearest_promises_by_age():
    trust = taught(NearestMean(memory=4, nearest=2), [(100, 99), (100, -10), (400, -80), (110, 20), (390, -40)])
    # Of the four that are remembered, those near 100 have the weights 1 and 3, and those near 400 have 2 and 4.
    assert trust.expected_kw(100) == pytest.approx(100 + (-10 + 3 * 20) / 4)
    assert trust.risk_kw(100) == pytest.approx((10 + 3 * 20) / 4)
    assert trust.expected_kw(450) == pytest.approx(450 - (2 * 80 + 4 * 40) / 6)
    assert trust.expected_kw(0) == trust.risk_kw(0) == 0


def test_trust_values_are_relative_to_the_largest_deviation_and_opposite_ones_cancel_only_in_the_signed():
    ledger = Ledger(TrustRules("paper", memory=3), {"weak": 100, "erratic": 100, "true": 100}, {})
    for erratic_kw in (-12, 8):
        ledger.add({"weak": Experience(80, -40), "erratic": Experience(80, erratic_kw), "true": Experience(80, 0.01)})
    assert ledger.values("weak", 80) == pytest.approx((40, -1, 1))
    assert ledger.values("erratic", 80) == pytest.approx((80, 0, (2 * 12 + 3 * 8) / 5 / 40))
    assert ledger.values("true", 80) == (80, 0, 0)
    assert [ledger.trusts[name].distrust for name in ("weak", "true")] == [1, 0]


@pytest.mark.parametrize("estimator", ["paper", "fit"])
def test_a_unit_is_forgiven_once_its_failures_are_beyond_the_memory(estimator):
    ledger = Ledger(TrustRules(estimator, memory=5), {"set": 10}, {"set": [Experience(8, -8)]})
    for _ in range(5):
        assert ledger.trusts["set"].expected_kw(8) < 7.5
        ledger.add({"set": Experience(0, 0)})
    assert ledger.trusts["set"].expected_kw(8) == 8


def test_the_fit_takes_one_operating_point_for_a_share_and_several_for_a_curve():
    assert taught(DeliveryFit(50, 10), [(5, -1.5)]).expected_kw(9) == pytest.approx(6.3, abs=0.15)
    liar = taught(DeliveryFit(50, 450), [(p, 0.3 * p * (1 - p / 225)) for p in (400, 430, 100, 300, 150)])
    assert [liar.expected_kw(p) for p in (50, 225, 450)] == pytest.approx([61.7, 225, 315], abs=1.5)


@pytest.mark.parametrize("seed", range(5))
def test_the_fit_averages_noise_away_yet_follows_a_change_in_one_period(seed):
    random = np.random.default_rng(seed)
    history = [(p, -0.1 * p + random.normal(0, 0.1)) for p in random.uniform(3, 9, 45)]
    assert taught(DeliveryFit(50, 10), history).expected_kw(6) == pytest.approx(5.4, abs=0.1)
    changed = [*history, (6, -3)]
    assert taught(DeliveryFit(50, 10), changed).expected_kw(6) == pytest.approx(3, abs=0.15)
    assert taught(NearestMean(50, 5), changed).expected_kw(6) > 4


@pytest.mark.parametrize(("lasting", "least_share"), [(0.0, 1.0), (0.9, np.sqrt(1 - 0.9**2))])
def test_the_forecasts_estimator_comes_near_the_best_possible_for_independent_and_for_lasting_errors(
    lasting, least_share
):
    random, estimator, error, misses = np.random.default_rng(1), ErrorLevel(50, 1), 0.0, []
    for _ in range(1500):
        error = lasting * error + random.normal(0, 10 * np.sqrt(1 - lasting**2))
        misses.append(Trust(estimator.belief()).expected_kw(1000) - (1000 + 40 + error))
        estimator.add(Experience(1000, 40 + error))
    assert np.sqrt(np.mean(np.square(misses[50:]))) < 1.15 * 10 * least_share


@pytest.mark.parametrize("estimator", ["paper", "fit"])
def test_each_distance_ahead_has_its_own_forecast_trust(estimator):
    ledger = ForecastLedger(TrustRules(estimator), groups=1, horizon=3, earlier=[])
    for period in range(8):
        ledger.note_forecast(period, np.array([[120.0, 130.0, 60.0]]))
        ledger.note_demand(period, np.array([np.nan if period == 5 else 100.0]))
    assert ledger.expected_errors_kw([120, 130, 60, 60]) == pytest.approx([-20, -30, 40, 40])
