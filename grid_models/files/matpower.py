"""MATPOWER case data, from a .mat file or from the text of a .m file, which is never executed."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import scipy.io
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, RATE_A, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_I
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS

from grid_models.errors import GridError

#: The fewest columns that each matrix has in a case file.
_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
_STATEMENT = re.compile(
    r"""[\s;,]*(?:
        function\b[^\n]* | end\b | return\b
        | \w+\.(?P<field>[\w.]+)\s*=\s*(?P<value>\[[^\]]*\] | \{[^}]*\} | '[^'\n]*' | [-+.\deE]+(?=\s*[;\n]))
    )""",
    re.VERBOSE,
)


def read_matpower(path: Path) -> Any:
    case = _read_mat(path) if path.suffix.lower() == ".mat" else _read_text(path)
    for field in ("baseMVA", *_COLUMNS):
        if field not in case:
            raise GridError(f"mpc.{field} is missing; a MATPOWER case of version 2 is needed")
    if np.size(case.get("dcline", ())):
        raise GridError("mpc.dcline is not read; convert the case with pandapower and add the DC lines there")
    matrices = {field: np.array(case[field], float, ndmin=2) for field in _COLUMNS}
    for field, columns in _COLUMNS.items():
        if matrices[field].shape[1] < columns:
            raise GridError(f"mpc.{field} has {matrices[field].shape[1]} columns and needs {columns}")
    return _convert(float(np.ravel(case["baseMVA"])[0]), **matrices)


def _read_mat(path: Path) -> dict[str, Any]:
    variables = scipy.io.loadmat(path, simplify_cells=True)
    return next((v for v in variables.values() if isinstance(v, dict) and "bus" in v), variables)


def _read_text(path: Path) -> dict[str, Any]:
    raw = path.read_bytes()
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    text = "\n".join(text.splitlines()) + "\n"
    text = re.sub(r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", lambda m: "\n" * m[0].count("\n"), text)
    text = re.sub(r"[%#].*", "", text)
    case: dict[str, Any] = {}
    position = 0
    while statement := _STATEMENT.match(text, position):
        position = statement.end()
        if statement["field"] in ("baseMVA", "dcline", *_COLUMNS):
            line = text.count("\n", 0, statement.start("value")) + 1
            case[statement["field"]] = _matrix(statement["value"].strip("[]"), line)
    if rest := text[position:].lstrip("; \t\n"):
        line = text.count("\n", 0, len(text) - len(rest)) + 1
        raise GridError(
            f"line {line} is code, not data ({rest.splitlines()[0][:40].strip()}), and code is not run. "
            "In MATLAB or Octave, savecase('case.mat', loadcase(...)) writes the finished data"
        )
    return case


def _matrix(body: str, first_line: int) -> list[list[float]]:
    rows: list[list[float]] = []
    for line, text in enumerate(re.sub(r"\.\.\..*\n", " ", body).split("\n"), first_line):
        for cells in filter(None, (row.replace(",", " ").split() for row in text.split(";"))):
            try:
                rows.append([float(cell) for cell in cells])
            except ValueError as error:
                raise GridError(f"line {line}: {error}; write plain numbers") from error
            if len(cells) != len(rows[0]):
                raise GridError(f"line {line} has {len(cells)} values, the rows above it {len(rows[0])}")
    return rows


def _convert(base_mva: float, bus: Any, gen: Any, branch: Any) -> Any:
    """Buses and generators by pandapower's converter; branches so that they equal MATPOWER's model.

    That converter puts a tap on the high-voltage side whichever end the case names, turns a
    transformer's charging into magnetising current, and drops the rating of a branch between two
    voltage levels.
    """
    for field, buses in (("gen", gen[:, GEN_BUS]), ("branch", branch[:, [F_BUS, T_BUS]])):
        if len(stray := np.setdiff1d(buses, bus[:, BUS_I])):
            raise GridError(f"mpc.{field} names bus {stray[0]:g}, which mpc.bus does not have")
    bus[bus[:, BASE_KV] <= 0, BASE_KV] = 1.0  # a case in per unit alone
    kv = dict(zip(bus[:, BUS_I], bus[:, BASE_KV], strict=True))
    from_kv, to_kv = (np.array([kv[number] for number in branch[:, end]]) for end in (F_BUS, T_BUS))
    ratio = np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP])
    is_trafo = (from_kv != to_kv) | (ratio != 1) | (branch[:, SHIFT] != 0)

    gen = gen[np.argsort(gen[:, GEN_STATUS] <= 0, kind="stable")]  # the first at a bus holds its voltage
    net = from_ppc({"baseMVA": base_mva, "bus": bus, "gen": gen, "branch": branch[~is_trafo]})
    net.bus["name"] = [f"{number:.0f}" for number in bus[:, BUS_I]]
    net.line["name"] = [f"{f}-{t}" for f, t in zip(net.line.from_bus, net.line.to_bus, strict=True)]
    if is_trafo.any():
        _add_trafos(net, branch[is_trafo], ratio[is_trafo], from_kv[is_trafo], to_kv[is_trafo])
    return net


def _add_trafos(net: Any, branch: Any, ratio: Any, from_kv: Any, to_kv: Any) -> None:
    from_bus, to_bus = branch[:, [F_BUS, T_BUS]].astype(int).T
    r_pu, x_pu = branch[:, [BR_R, BR_X]].T
    rating_mva = np.where(branch[:, RATE_A] > 0, branch[:, RATE_A], 99999.0)
    percent, in_service = 100 * rating_mva / net.sn_mva, branch[:, BR_STATUS] > 0
    pp.create_transformers_from_parameters(
        net, from_bus, to_bus, rating_mva, from_kv * ratio, to_kv,
        vkr_percent=r_pu * percent, vk_percent=np.copysign(np.hypot(r_pu, x_pu), x_pu) * percent,
        pfe_kw=0.0, i0_percent=0.0, shift_degree=branch[:, SHIFT], in_service=in_service,
        name=[f"{f}-{t}" for f, t in zip(from_bus, to_bus, strict=True)],
    )  # fmt: skip
    charged = (branch[:, BR_B] != 0) & in_service
    half_mvar = -branch[:, BR_B] * net.sn_mva / 2
    if charged.any():
        pp.create_shunts(net, from_bus[charged], q_mvar=(half_mvar / ratio**2)[charged])
        pp.create_shunts(net, to_bus[charged], q_mvar=half_mvar[charged])
