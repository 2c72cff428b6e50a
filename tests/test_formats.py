import pandas as pd

import cosim
from tests.support import ROOT

FORMAT_1 = ROOT / "tests" / "data" / "format-1"


def test_a_run_folder_of_format_1_opens_and_its_scenario_still_gives_its_numbers():
    old, new = cosim.load_run(FORMAT_1 / "run"), cosim.run(FORMAT_1 / "scenario.yaml")
    assert old.ok and list(old.events["kind"]) == ["start"] and old.summary.keys() <= new.summary.keys()
    pd.testing.assert_frame_equal(new.signals[old.signals.columns], old.signals, atol=1e-5)
