import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from cosim.agents.trees import Tree, grow


def test_sequences_that_share_bins_share_nodes():
    tree = grow(np.array([[9.0, 21], [-10, -10], [11, 0], [9, 19]]), now_kw=-7, horizon=3, most=8, bin_kw=10)
    # The weights are 1 to 4. Nothing is known of the third period, so the errors stay.
    assert tree.parents.tolist() == [-1, -1, 0, 1, 1, 2, 3, 4]
    assert tree.chances == pytest.approx([0.2, 0.8, 0.2, 0.3, 0.5, 0.2, 0.3, 0.5])
    assert tree.values_kw == pytest.approx([-10, 9.75, -10, 0, 19.4, -10, 0, 19.4])
    assert tree.lead.tolist() == [0, 2, 5] and tree.scenarios == 3


def test_without_experience_the_forecast_is_the_only_scenario():
    tree = grow(np.empty((0, 4)), 5, 4, 4, None).around(np.array([1.0, 2, 3, 4]))
    assert tree.values_kw.tolist() == [1, 2, 3, 4] and tree.chances.tolist() == [1] * 4


@given(arrays(float, st.tuples(st.integers(1, 12), st.just(4)), elements=st.floats(-100, 100)), st.integers(1, 6))
def test_a_tree_keeps_to_its_size_and_to_the_weighted_mean_of_the_errors(errors_kw, most):
    tree = grow(errors_kw, 0, 4, most, 20)
    assert tree.scenarios <= most
    for ahead, level in enumerate(tree.levels):
        mean_kw = np.average(errors_kw[:, ahead], weights=np.arange(1, len(errors_kw) + 1))
        assert tree.chances[level].sum() == pytest.approx(1)
        assert tree.chances[level] @ tree.values_kw[level] == pytest.approx(mean_kw, abs=1e-9)


def test_old_schedules_are_mapped_to_the_scenario_that_is_most_alike():
    old = grow(np.array([[0.0, 50, 60], [0, -50, 90]]), 0, 3, 4, 10)
    assert old.values_kw.tolist() == [0, -50, 50, 90, 60]
    # 90 would be nearer to 85, but does not continue the scenario of 50. The last period is new.
    assert Tree.path(np.array([40.0, 85, 0])).counterparts(old, 1).tolist() == [2, 4, -1]
