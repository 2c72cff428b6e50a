"""A run's summary in words, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any

_UNIT_COLUMNS = {
    "energy_kwh": "Energy (kWh)",
    "starts": "Starts",
    "cost": "Cost",
    "fuel_l": "Fuel (l)",
    "heat_unmet_kwh": "Unmet heat (kWh)",
    "unmet_kwh": "Unmet charge (kWh)",
    "coalition": "Product",
    "share": "Share",
    "trust_signed": "Signed trust",
    "trust_abs": "Absolute trust",
    "reward": "Reward",
}


_MEASURES = {
    "kw": "kW", "kvar": "kvar", "kwh": "kWh", "pu": "pu", "degree": "deg", "percent": "%", "ms": "ms", "hz": "Hz",
    "v": "V", "a": "A",
}  # fmt: skip


def measure_of(signal: str) -> str:
    """The unit that ends its name, if any."""
    return _MEASURES.get(signal.rpartition("_")[2].lower(), "")


def mode_label(mode: str, armed: bool) -> str:
    return ("live, ARMED" if armed else "live, not armed") if mode == "live" else str(mode)


def span(seconds: float) -> str:
    for size_s, unit, below in (
        (1e-3, "ms", 1),
        (1, "s", 120),
        (60, "min", 7200),
        (3600, "h", 48 * 3600 + 1),
    ):
        if seconds < below:
            return f"{float(f'{seconds / size_s:.3g}'):g} {unit}"
    return f"{seconds / 86400:.3g} d"


def figure(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 1000 else f"{round(value, 9) + 0.0:.4g}"


def _rounded(value: float) -> str:
    return figure(float(f"{round(value, 5):.3g}"))


def headline(summary: Mapping[str, Any]) -> str:
    verdict = summary["status"] + (
        " with problems" if summary["problems"] and summary["status"] in ("completed", "interrupted") else ""
    )
    steps = f"{summary['steps']:,} steps of {span(summary['step_s'])}"
    return f"{verdict.capitalize()}: {steps}" + (f" in {span(summary['wall_s'])}" if summary["wall_s"] else "")


def facts(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    if not summary["steps"]:
        return []
    grid, clock, lines = summary["grid"], summary["clock"], []
    if grid["vm_min_pu"] is not None:
        extremes = (
            f"{grid['vm_min_pu']:.4f} to {grid['vm_max_pu']:.4f} pu, loading up to {grid['loading_max_percent']:.1f} %"
        )
        lines.append(("Grid", f"{extremes} ({grid['engine']})"))
    if grid["no_input_steps"]:
        lines.append(("Not solved", f"{grid['no_input_steps']:,} steps, in which a unit's power was not known"))
    if summary.get("grid_guard"):
        lines.append(
            (
                "Grid guard",
                f"cut setpoints back {summary['grid_guard_cuts']:,} times"
                if summary["grid_guard_cuts"]
                else "had nothing to cut",
            )
        )
    for name, unit in summary["units"].items():
        if unit.get("stand_in_steps"):
            lines.append(
                ("Not measured", f"{name} is held or modelled in {unit['stand_in_steps']:,} steps; see {name}.source")
            )
    for key, label in (("heat_unmet_kwh", "Unmet heat"), ("unmet_kwh", "Unmet charge")):
        if (lacking_kwh := sum(unit.get(key) or 0.0 for unit in summary["units"].values())) > 1e-3:
            lines.append((label, f"{_rounded(lacking_kwh)} kWh"))
    if summary.get("mean_abs_imbalance_kw") is not None:
        lines.append(("Demand", f"missed by {_rounded(summary['mean_abs_imbalance_kw'])} kW on average, as measured"))
    means = {name: _rounded(value) for name, value in summary.get("scheduler", {}).items() if value is not None}
    if "expected_miss_kw" in means:
        more = "".join(f"; {key}: {means[key]}" for key in ("scenarios", "iterations", "messages") if key in means)
        lines.append(
            (
                "Plans",
                f"a plan's periods together miss the demand by {means['expected_miss_kw']} kW on average{more}",
            )
        )
    if "reserve_violation_kw" in means:
        required = f"{means['reserve_required_up_kw']} kW up and {means['reserve_required_down_kw']} kW down"
        lines.append(("Reserves", f"on average {required} required, {means['reserve_violation_kw']} kW lacking"))
    if summary["speed"] != "max":
        lateness = (
            f"{clock['lateness_median_ms']:.2f} ms median, {clock['lateness_p99_ms']:.2f} ms at the 99th percentile"
        )
        lines.append(("Clock", f"speed {summary['speed']:g}; lateness {lateness}; {clock['overruns']:,} overruns"))
    shares = {name: device["good_percent"] for name, device in summary["devices"].items()}
    good = ", ".join(f"{name} {share:.4g} %" for name, share in shares.items() if share is not None)
    if good and summary["mode"] != "model":
        lines.append(("Good readings", good))
    for name, device in summary["devices"].items():
        if device["never_good"] and device["reachable"]:
            lines.append(("Never good", ", ".join(f"{name}.{point}" for point in device["never_good"])))
        for measure in ("pu", "degree"):
            compared = device.get("against_power_flow", {}).values()
            if found := [
                each for each in compared if each["signal"].endswith(measure) and each["mean_abs"] is not None
            ]:
                mean, most = sum(e["mean_abs"] for e in found) / len(found), max(e["max_abs"] for e in found)
                text = f"{mean:.2g} {measure} from our power flow on average, and {most:.2g} at most"
                lines.append((f"{'Voltages' if measure == 'pu' else 'Angles'} of {name}", text))
        counts = {key.removeprefix("packets_"): n for key, n in device.items() if key.startswith("packets_")}
        if any(counts.values()):
            lines.append(
                (f"Packets from {name}", ", ".join(f"{n:,.0f} {key}" for key, n in counts.items() if n is not None))
            )
    return lines


def unit_table(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    units = summary.get("units", {})
    keys = [key for key in _UNIT_COLUMNS if any(key in figures for figures in units.values())]
    if not any(figures.get("trust_abs") for figures in units.values()):
        keys = [key for key in keys if not key.startswith("trust")]
    rows = [[name, *(figure(figures.get(key)) for key in keys)] for name, figures in units.items()]
    return ["Unit", *(_UNIT_COLUMNS[key] for key in keys)], rows
