"""Installs the working tree elsewhere, as a wheel and from git, and runs the demo there."""

import json
import shutil
import statistics
import subprocess
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import ROOT, ping_times_ms, require_hosts

pytestmark = pytest.mark.packaging


def call(*argv, cwd):
    result = subprocess.run(list(map(str, argv)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-2000:]
    return result.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    require_hosts("git", "iperf3", "ping")
    folder = tmp_path_factory.mktemp("source")
    unbuilt = shutil.ignore_patterns("*.so", "__pycache__")
    for name in ("symbiod", "examples"):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=unbuilt)
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, folder)
    call("git", "init", "-q", cwd=folder)
    call("git", "add", ".", cwd=folder)
    call(
        "git", "-c", "user.name=test", "-c", "user.email=test@invalid", "commit", "-m.", cwd=folder
    )
    return folder


def install_and_run_demo(route, source, folder):
    package = f"git+file://{source}"
    if route == "wheel":  # by way of the source archive, which so is tested too
        call(sys.executable, "-m", "build", "--outdir", folder, source, cwd=folder)
        [package] = folder.glob("*.whl")
    call(sys.executable, "-m", "venv", "venv", cwd=folder)
    call("venv/bin/pip", "install", "--quiet", "--no-compile", package, cwd=folder)
    return json.loads(call("venv/bin/symbiod", "demo", "--json", cwd=folder))


@pytest.fixture(scope="module")
def demos(source, tmp_path_factory):
    """Both at once, since each spends a minute on one core or none."""
    with ThreadPoolExecutor() as pool:
        return {
            route: pool.submit(install_and_run_demo, route, source, tmp_path_factory.mktemp(route))
            for route in ("wheel", "git")
        }


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_demo_runs_from_an_installation(route, demos):
    ping = demos[route].result()["commands"][1]
    times_ms = ping_times_ms(types.SimpleNamespace(**ping))
    before, during, after = (
        statistics.median(times_ms[a:b]) for a, b in ((0, 7), (10, 16), (20, 27))
    )
    assert during > max(before, after) + 15
