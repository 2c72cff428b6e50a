"""Whether the two ends of a link mean the same run."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.scenario.resolved import Scenario

#: What must be the same for each part, beside the times.
_NEEDED = {
    "rig": (),
    "grid": ("seed", "grid", "units"),
    "agents": ("seed", "series", "units", "scheduler", "trust", "reserves"),
}
_PATHS = ("file", "model", "profiles", "from")
#: Without a sign of life from the other end for this long the link is lost, unless `safety.watchdog` is longer.
_LINK_S = 3.0
_SAMPLES = 500


def terms_of(scenario: Scenario, until_s: float | None = None) -> dict[str, Any]:
    """Sections go as digests, without the paths in them; and series by their values up to that time."""
    sections = scenario.settings.model_dump(mode="json", serialize_as_any=True)
    times_s = np.linspace(0, until_s or scenario.duration_s, _SAMPLES, endpoint=False).tolist()
    sections["series"] = [
        [name, *(f"{each.at(at_s):.9g}" for at_s in times_s)] for name, each in sorted(scenario.series.items())
    ]
    terms: dict[str, Any] = {
        "start": scenario.start.timestamp(),
        "step": scenario.step_s,
        "duration": scenario.duration_s,
    }
    for key in {key for keys in _NEEDED.values() for key in keys}:
        section = sections[key]
        kept = {name: v for name, v in section.items() if name not in _PATHS} if isinstance(section, dict) else section
        terms[key] = hashlib.sha256(json.dumps(kept, sort_keys=True).encode()).hexdigest()
    return terms


def require_agreement(part: str, scenario: Scenario, theirs: Mapping[str, Any]) -> None:
    ours = terms_of(scenario, theirs["duration"])
    if theirs["duration"] > ours["duration"]:
        raise InputError(
            f"it is served for {ours['duration']:g} s and the run takes {theirs['duration']:g} s; add --duration"
        )
    if differing := [key for key in ("start", "step", *_NEEDED[part]) if theirs.get(key) != ours[key]]:
        raise InputError(
            f"the served scenario differs in {', '.join(differing)}; give both ends the same file and --set"
        )


def link_timeout_s(scenario: Scenario) -> float:
    return max(scenario.settings.safety.watchdog or 0.0, _LINK_S)
