"""Whether the two ends of a link mean the same run."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from cosim.errors import InputError
from cosim.scenario.resolved import Scenario

#: What must be the same for each part, beside the times.
_NEEDED = {"rig": (), "grid": ("seed", "grid", "units"), "agents": ("seed", "units", "scheduler", "trust", "reserves")}
_PATHS = ("file", "model", "profiles", "from")
#: Without a sign of life from the other end for this long the link is lost, unless `safety.watchdog` is longer.
_LINK_S = 3.0


def terms_of(scenario: Scenario) -> dict[str, Any]:
    """Sections go as digests, without the paths in them."""
    sections = scenario.settings.model_dump(mode="json", serialize_as_any=True)
    terms = {"start": scenario.start.timestamp(), "step": scenario.step_s, "duration": scenario.duration_s}
    for key in {key for keys in _NEEDED.values() for key in keys}:
        section = sections[key]
        kept = {name: v for name, v in section.items() if name not in _PATHS} if isinstance(section, dict) else section
        terms[key] = hashlib.sha256(json.dumps(kept, sort_keys=True).encode()).hexdigest()  # type: ignore[assignment]
    return terms


def require_agreement(part: str, scenario: Scenario, theirs: Mapping[str, Any]) -> None:
    ours = terms_of(scenario)
    differing = [key for key in ("start", "step", *_NEEDED[part]) if theirs.get(key) != ours[key]]
    if differing := differing + ["duration"] * (theirs["duration"] > ours["duration"]):
        raise InputError(
            f"the served scenario differs in {', '.join(differing)}; give both ends the same file and --set"
        )


def link_timeout_s(scenario: Scenario) -> float:
    return max(scenario.settings.safety.watchdog or 0.0, _LINK_S)
