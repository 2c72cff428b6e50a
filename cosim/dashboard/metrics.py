"""The run in Prometheus' text format."""

import re
from collections import defaultdict

from cosim.dashboard.state import State


def metrics(state: State) -> str:
    about, row = state.about, state.row
    families: defaultdict[str, list[tuple[dict[str, str], float]]] = defaultdict(list)
    families["info"].append(({"scenario": about["name"], "mode": about["mode"]}, 1))
    own = {"armed": about["armed"], "tripped": bool(row.get("trip")), "ended": bool(state.ended)}
    for name, value in (
        own | {"steps_total": row.get("step", -1) + 1, "overruns_total": row.get("overruns", 0)}
    ).items():
        families[name].append(({}, value))
    devices = {name for name, *_ in about["devices"]}
    for name in sorted(devices):
        families["device_reachable"].append(({"device": name}, name not in row.get("unreachable", ())))
    signals = row.get("signals", {})
    for signal, value in signals.items():
        family, labels = _family(signal.split("."), f"{signal}.quality" in signals or signal.split(".")[0] in devices)
        if family == "point_good":
            families[family].append((labels, value == "good"))
        elif isinstance(value, int | float):
            families[re.sub(r"[^a-zA-Z0-9_]", "_", family)].append((labels, value))
    lines = []
    for family, samples in families.items():
        lines.append(f"# TYPE cosim_{family} {'counter' if family.endswith('_total') else 'gauge'}")
        lines += [f"cosim_{family}{_labels(labels)} {float(value)!r}" for labels, value in samples]
    return "\n".join(lines) + "\n"


def _family(parts: list[str], of_device: bool) -> tuple[str, dict[str, str]]:
    """Whatever a user has named goes into a label."""
    owner, *rest = parts
    if owner in ("grid", "clock"):
        return "_".join(parts), {}
    if owner in ("scheduler", "series"):
        return owner, {"name": rest[0]}
    if owner == "bus":
        return f"bus_{rest[-1]}", {"bus": ".".join(rest[:-1])}
    if of_device or len(rest) > 1:
        ending = {"quality": "good", "age_ms": "age_ms"}[rest[1]] if len(rest) > 1 else "value"
        return f"point_{ending}", {"device": owner, "point": rest[0]}
    return f"unit_{rest[0]}", {"unit": owner}


def _labels(labels: dict[str, str]) -> str:
    escapes = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
    return "{" + ",".join(f'{key}="{text.translate(escapes)}"' for key, text in labels.items()) + "}" if labels else ""
