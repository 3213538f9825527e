import os
import runpy
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow

PROGRAM = Path(__file__).with_name("sweep_on_devices.py")


@pytest.fixture(scope="module")
def on_one_device():
    found = runpy.run_path(str(PROGRAM))["compute"]()
    return found | {"resumed": found["densities"], "resumed many": [found["many"][0]] * 3}


def run_together(commands, devices):
    environment = {**os.environ, "JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    started = [subprocess.Popen([sys.executable, PROGRAM, *c], env=environment) for c in commands]
    try:
        assert [process.wait(timeout=400) for process in started] == [0] * len(started)
    finally:
        for process in started:
            process.kill()


def assert_same(file, expected, devices):
    with np.load(file) as found:
        assert found["devices"] == devices
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, atol=1e-12)


def test_three_devices_give_the_results_of_one(on_one_device, tmp_path):
    run_together([[tmp_path / "found.npz"]], devices=3)
    assert_same(tmp_path / "found.npz", on_one_device, 3)
    with np.load(tmp_path / "found.npz") as found:
        assert found["used"].tolist() == [2], "jax.default_device is obeyed"


@pytest.fixture(scope="module")
def cluster_files(tmp_path_factory):
    files = [tmp_path_factory.mktemp("process") / "found.npz" for _ in range(2)]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    run_together([[file, address, str(k)] for k, file in enumerate(files)], devices=1)
    return files


def test_two_processes_each_get_the_results_of_one(on_one_device, cluster_files):
    for file in cluster_files:
        assert_same(file, on_one_device, 2)
    assert [len([*file.parent.glob("*.sweep")]) for file in cluster_files] == [1, 0]


@pytest.mark.filterwarnings("ignore:the curve disagrees")  # msle, at its first test
def test_one_process_can_use_finished_results_alone(cluster_files):
    program = runpy.run_path(str(PROGRAM))
    assert_same(cluster_files[0], {"alone": program["use"](*program["finished_results"]())}, 2)
