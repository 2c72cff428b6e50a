import json
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
import scipy.io

from grid_models.engines import make_engine
from grid_models.errors import GridError
from grid_models.files import load_grid
from tests.support import write

CASE = """
    function mpc = three
    mpc.version = '2';  % a tap at the low-voltage end, with charging and a phase shift
    mpc.baseMVA = 100;
    mpc.bus = [
        10 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
        20 1 30 10 0 5 1 1 0 110 1 1.1 0.9
        30, 1, 20, 5, 0, 0, 1, 1, 0, 20, 1, 1.05, 0.95;
    ];
    mpc.gen = [10 0 0 99 -99 1.02 100 1 200 0];
    mpc.branch = [
        10 20 0.01 0.05 0.02 80 0 0 0 0 1;
        30 20 0.005 0.1 0.03 40 0 0 1.04 5 1;
        10 30 0.01 0.3 0 0 0 0 0 0 1;
    ];
    mpc.bus_name = {'a'; 'b'; 'c'};
"""


def base_flow(grid):
    return make_engine(grid, [])[0].solve(np.empty((1, 0)), np.empty((1, 0)))


def test_matpower_data_satisfies_matpowers_own_branch_model():
    grid = load_grid(str(write("three.m", CASE)))
    flow = base_flow(grid)
    v = flow.vm_pu[0, :, 0] * np.exp(1j * np.radians(flow.va_degree[0, :, 0]))
    y_bus = np.diag([0, 0.05j, 0])
    for f, t, z, b, tap in [
        (0, 1, 0.01 + 0.05j, 0.02, 1),
        (2, 1, 0.005 + 0.1j, 0.03, 1.04 * np.exp(5j * np.pi / 180)),
        (0, 2, 0.01 + 0.3j, 0, 1),
    ]:
        y_bus[np.ix_([f, t], [f, t])] += [
            [(1 / z + 0.5j * b) / abs(tap) ** 2, -1 / z / np.conj(tap)],
            [-1 / z / tap, 1 / z + 0.5j * b],
        ]
    np.testing.assert_allclose((v * np.conj(y_bus @ v))[1:], [-0.3 - 0.1j, -0.2 - 0.05j], atol=1e-8)
    assert grid.bus_names == ["10", "20", "30"]
    assert [branch.placeholder_rating for branch in grid.branches] == [False, False, True]


def test_a_mat_file_and_pglibs_case(shared_data):
    from pandapower.converter.matpower import to_mpc

    net = pandapower.networks.case9()
    pp.runpp(net, numba=False)
    scipy.io.savemat(
        "case9.mat", {"mpc": {k: v for k, v in to_mpc(net)["mpc"].items() if k in ("baseMVA", "bus", "gen", "branch")}}
    )
    np.testing.assert_allclose(base_flow(load_grid("case9.mat")).vm_pu[0, :, 0], net.res_bus.vm_pu, atol=1e-8)

    pglib, ours = load_grid(str(shared_data / "ieee14" / "pglib_opf_case14_ieee.m")), load_grid("ieee14")
    pglib.net.gen[["p_mw", "vm_pu"]], pglib.net.ext_grid["vm_pu"] = ours.net.gen[["p_mw", "vm_pu"]], 1.06
    np.testing.assert_allclose(base_flow(pglib).vm_pu, base_flow(ours).vm_pu, atol=1e-6)

    def ratings_mva(net):
        lines = net.line.max_i_ka * net.bus.vn_kv[net.line.from_bus].to_numpy() * 3**0.5
        return dict(zip([*net.line["name"], *net.trafo["name"]], [*lines, *net.trafo.sn_mva], strict=True))

    assert ratings_mva(ours.net) == pytest.approx(ratings_mva(pglib.net))


def test_matlab_code_is_refused_with_its_line():
    with pytest.raises(GridError, match="line 16 is code"):
        load_grid(str(write("three.m", CASE + "    mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;\n")))


@pytest.mark.parametrize("save", [pp.to_json, pp.to_excel])
def test_a_saved_grid_is_the_same_grid(save):
    net, name = pandapower.networks.example_simple(), "grid.json" if save is pp.to_json else "grid.xlsx"
    save(net, name)
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(base_flow(load_grid(name)).vm_pu[0, :, 0], net.res_bus.vm_pu, atol=1e-8)


@pytest.mark.parametrize("place", ["top", "table", "escaped", "hidden", "excel"])
def test_a_grid_file_cannot_import_a_module(place, monkeypatch):
    write("planted.py", "open('ran', 'w').close()\nclass Thing: pass\n")
    monkeypatch.syspath_prepend(Path.cwd())
    marker, net = {"_module": "planted", "_class": "Thing", "_object": "x"}, pandapower.networks.example_simple()
    name = "grid.xlsx" if place == "excel" else "grid.json"
    if place == "excel":
        net.bus["geo"] = json.dumps(marker)
        pp.to_excel(net, name)
    else:
        document = json.loads(pp.to_json(net))
        table = json.loads(document["_object"]["bus"]["_object"])
        table["data"][0][0] = marker
        if place == "top":
            document["_object"]["name"] = marker
        elif place == "hidden":
            inner = f'{{"name": {json.dumps(marker)}, "name": "x"}}'
            document["_object"]["extra"] = {
                "_module": "pandapower.auxiliary",
                "_class": "pandapowerNet",
                "_object": inner,
            }
        else:
            document["_object"]["bus"]["_object"] = json.dumps(table).replace(
                "_m", "\\u005fm" if place == "escaped" else "_m"
            )
        Path(name).write_text(json.dumps(document))
    with pytest.raises(GridError, match=r"planted\.Thing"):
        load_grid(name)
    assert not Path("ran").exists() and "planted" not in sys.modules


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("grid.p", "", "a pickle can run code"),
        ("grid.json", "{", "line 1 is not JSON"),
        ("grid.json", "[]", "not a pandapower grid"),
        ("grid.xlsx", "x", "cannot be read"),
    ],
)
def test_other_files_are_refused(name, text, words):
    with pytest.raises(GridError, match=words):
        load_grid(str(write(name, text)))


def test_simbench():
    simbench = pytest.importorskip("simbench")
    net = simbench.get_simbench_net("1-LV-rural1--0-sw")
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(base_flow(load_grid("1-LV-rural1--0-sw")).vm_pu[0, :, 0], net.res_bus.vm_pu, atol=1e-7)
