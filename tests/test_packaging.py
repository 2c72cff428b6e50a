import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

from tests.support import ROOT


def test_help_imports_no_solver_or_protocol_library():
    command = [sys.executable, "-X", "importtime", "-m", "cosim", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in result.stderr.splitlines()}
    heavy = {
        "pandapower",
        "lightsim2grid",
        "power_grid_model",
        "highspy",
        "scipy",
        "numpy",
        "pandas",
        "mosaik",
    }
    assert "typer" in imported and "emulate" in result.stdout
    assert not imported & (heavy | {"pymodbus", "asyncua"})


def test_the_wheel_alone_runs_a_bundled_scenario(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT]
    subprocess.run(build, capture_output=True, check=True)
    zipfile.ZipFile(next(Path("dist").glob("*.whl"))).extractall("site")
    script = (
        "import cosim, hil, json, scenarios\n"
        "run = cosim.run(cosim.load_scenario('ieee14-diesel', {'duration': '20min'}), mode='emulated', speed='max')\n"
        "print(json.dumps([run.ok, [module.__file__ for module in (cosim, hil, scenarios)]]))"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, env=environment)
    ok, files = json.loads(result.stdout)
    assert ok and all(Path(file).is_relative_to(tmp_path) for file in files)
