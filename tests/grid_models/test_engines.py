import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

from grid_models.engines import make_engine
from grid_models.errors import GridError
from grid_models.files import load_grid
from grid_models.grid import Grid
from grid_models.households import synthetic_profiles_kw


@pytest.fixture(scope="module")
def feeder():
    return load_grid("european-lv")


def test_ieee14_keeps_pandapowers_voltages_with_real_ratings():
    reference = pandapower.networks.case14()
    pp.runpp(reference, numba=False)
    engine, _ = make_engine(load_grid("ieee14"), [])
    flow = engine.solve(np.empty((1, 0)), np.empty((1, 0)))
    assert engine.name == "lightsim2grid"
    np.testing.assert_allclose(flow.vm_pu[0, :, 0], reference.res_bus.vm_pu, atol=1e-9)
    line_1_5 = reference.res_line.i_ka[1] * 135 * 3**0.5 / 128
    assert flow.loading_percent[0, 1] == pytest.approx(100 * line_1_5)


def test_the_feeder_agrees_with_pandapower_under_single_phase_infeed(feeder):
    injections = [feeder.at_bus("899", "b"), feeder.element("asymmetric_load", 6)]
    case = np.array([[0.008, 0.005]]), np.array([[0.001, 0.002]])
    fast, slow = (make_engine(feeder, injections, name)[0].solve(*case) for name in ("power-grid-model", "pandapower"))
    np.testing.assert_allclose(fast.vm_pu, slow.vm_pu, atol=1e-7)
    for name in ("loading_percent", "losses_kw", "import_kw", "import_kvar", "unbalance_percent"):
        np.testing.assert_allclose(getattr(fast, name), getattr(slow, name), atol=1e-3)


@pytest.mark.parametrize("engine_name", ["auto", "pandapower"])
@pytest.mark.parametrize(("name", "bus", "p_mw"), [("ieee14", "14", 5.0), ("european-lv", "899", 0.005)])
def test_the_step_after_a_diverged_one_starts_clean(name, bus, p_mw, engine_name):
    grid = load_grid(name)
    engine, _ = make_engine(grid, [grid.at_bus(bus)], engine_name)
    powers = np.array([[p_mw], [-1000 * p_mw], [p_mw]])
    batch = engine.solve(powers, 0 * powers)
    singles = [engine.solve(row[None], 0 * row[None]) for row in powers]
    assert list(batch.converged) == [flow.converged[0] for flow in singles] == [True, False, True]
    assert np.isnan(batch.vm_pu[1]).all() and np.isnan(batch.losses_kw[1])
    for after in (batch.vm_pu[2], singles[2].vm_pu[0]):
        np.testing.assert_allclose(after, batch.vm_pu[0], atol=1e-12)


def test_synthetic_households_are_seeded_and_resemble_ieees(shared_data):
    files = sorted((shared_data / "european-lv" / "Load Profiles").glob("*.csv"))
    measured = np.column_stack([pd.read_csv(file)["mult"] for file in files])
    synthetic = synthetic_profiles_kw(55, seed=1)
    assert (synthetic == synthetic_profiles_kw(55, 1)).all() and (synthetic != synthetic_profiles_kw(55, 2)).any()
    assert synthetic.mean() == pytest.approx(measured.mean(), rel=0.25)
    assert synthetic.sum(axis=1).max() == pytest.approx(measured.sum(axis=1).max(), rel=0.35)


def test_an_element_that_the_three_phase_solvers_would_drop_is_refused_by_name(feeder):
    net = copy.deepcopy(feeder.net)
    pp.create_storage(net, 5, p_mw=0.01, max_e_mwh=1)
    with pytest.raises(GridError, match="does not model: storage"):
        make_engine(Grid(net, "feeder"), [])
