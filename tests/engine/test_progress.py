import re
import sys
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import icejax as ice
from icejax.engine import progress
from icejax.engine.eager import eager

DATA = ice.Intervals.from_bins([0, 1, 2, 4, 8], [30, 50, 80, 40])


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "_refresh_seconds", lambda: 0.01)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_QUIET_IN_A_LOG", 0)


def test_slow_work_counts_its_fits_and_then_clears_the_line(at_once, capsys):
    @progress.shows_progress
    def search():
        ice.fit(DATA, 1.0), ice.fit(DATA, 2.0)
        shown, patience = "", time.monotonic() + 30
        while "2 fits so far" not in shown and time.monotonic() < patience:
            shown += capsys.readouterr().err
        return shown

    assert re.search(r"search: \d+ s, 2 fits so far", shown := search())
    assert "fit:" not in shown, "what it calls has no line of its own"
    assert capsys.readouterr().err.endswith(" \r")


def test_a_bar_appears_before_anything_has_ended(at_once, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.05)
    with progress.progress_bar(7, "auto"):
        shown, patience = "", time.monotonic() + 30
        while not shown and time.monotonic() < patience:
            shown = capsys.readouterr().err
    assert "0/7" in shown


def test_quick_work_and_a_process_without_stderr_show_nothing(capsys, monkeypatch):
    assert progress.shows_progress(lambda: 7)() == 7
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "_QUIET_IN_A_LOG", 0)
    monkeypatch.setattr(sys, "stderr", None)
    assert progress.shows_progress(lambda: time.sleep(0.05) or 7)() == 7


@pytest.mark.parametrize(
    "name",
    [
        *("fit", "select_bandwidth", "diagnose", "fit_hazard", "fit_intensity", "fit_joint"),
        *("regress", "npmle", "smle", "msle"),
    ],
)
def test_every_estimator_is_watched(name, monkeypatch):
    watched = []
    monkeypatch.setattr(progress, "_watch", lambda name, *_: watched.append(name))
    with pytest.raises(TypeError):
        getattr(ice, name)()
    assert watched == [name]


@pytest.mark.parametrize(
    ("seconds", "quiet", "lines"), [(0, False, 1), (0, True, 0), (60, False, 0)]
)
def test_a_long_wait_for_the_compiler_is_explained_once(seconds, quiet, lines, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_COMPILING", seconds)
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    wait = progress.CompilerWait()
    for _ in range(2):
        with progress.quietly(quiet), wait.compiling():
            time.sleep(0.1)
    assert capsys.readouterr().err.count("icejax is compiling") == lines


def test_blas_keeps_to_one_thread_during_a_call_and_no_longer():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2):
        assert eager(lambda: eager(threads)() | threads())() == {1}
        assert threads() == {2}
