import os
import runpy
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

PROGRAM = Path(__file__).with_name("sweep_on_devices.py")


@pytest.fixture(scope="module")
def on_one_device():
    return runpy.run_path(str(PROGRAM))["compute"]()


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


def test_two_processes_each_get_the_results_of_one(on_one_device, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    run_together([[tmp_path / f"{k}.npz", address, str(k)] for k in (0, 1)], devices=1)
    for k in (0, 1):
        assert_same(tmp_path / f"{k}.npz", on_one_device, 2)
