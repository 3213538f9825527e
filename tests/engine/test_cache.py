"""Compiled programs outlive the process, and nothing that befalls their folder is an error."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from icejax.core.numerics import matmul
from icejax.engine import cache, fingerprint, source
from icejax.engine.compiling import Program

A = np.arange(6, dtype=np.float32).reshape(2, 3)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("ICEJAX_NO_CACHE", raising=False)
    monkeypatch.setattr(cache, "_turned_off", False)
    return tmp_path / "icejax"


def compiles(a=A, function=matmul):
    """Whether a process that had not yet run this product would compile it."""
    program, compiled = Program(function), []
    compile = program._compile
    program._compile = lambda *arguments: compiled.append(1) or compile(*arguments)
    np.testing.assert_array_equal(program(a, a.T), a @ a.T)
    return bool(compiled)


def test_a_program_is_compiled_once_and_kept_private(folder):
    mask = os.umask(0)
    try:
        assert [compiles(), compiles()] == [True, False]
    finally:
        os.umask(mask)
    assert [path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())] == [0o700, 0o600]


def test_whatever_a_program_depends_on_is_in_its_name(folder, monkeypatch):
    assert compiles()
    assert compiles(A.T.copy())
    assert compiles(A.astype(np.int32))
    with jax.default_matmul_precision("bfloat16"):
        assert compiles()
    with monkeypatch.context() as patched:
        patched.setenv("XLA_FLAGS", os.environ.get("XLA_FLAGS", "") + " ")
        assert compiles()
    with monkeypatch.context() as patched:
        patched.setattr(fingerprint, "_installation", lambda: ("edited",))
        assert compiles()
    assert not compiles()


def test_a_program_that_holds_a_users_code_is_not_kept(folder):
    assert compiles(function=lambda a, b: a @ b)
    assert not list(folder.glob("*"))


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-9]),
        lambda path: path.write_bytes(path.read_bytes()[:-9] + bytes(9)),
        lambda path: cache.write(path.stem, b"whole, but no program"),
        lambda path: path.chmod(0o666),
    ],
    ids=["emptied", "cut short", "overwritten", "unreadable", "open to others"],
)
def test_a_damaged_entry_is_mended(folder, damage):
    compiles()
    damage(*folder.iterdir())
    assert [compiles(), compiles()] == [True, False]


def test_a_folder_that_cannot_be_used_is_no_error(folder):
    folder.write_text("a file")
    assert [compiles(), compiles()] == [True, True]
    folder.unlink()
    folder.mkdir()
    folder.chmod(0o777)
    assert [compiles(), compiles()] == [True, True]
    assert not list(folder.iterdir())


def test_a_failed_write_leaves_the_old_entry_whole(folder, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    cache.write("name", b"old")
    monkeypatch.setattr(os, "fsync", full)
    cache.write("name", b"new")
    assert cache.read("name") == b"old"
    assert len(list(folder.iterdir())) == 1


def test_the_entries_used_longest_ago_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    for age, name in enumerate("abc"):
        cache.write(name, bytes(1000))
        os.utime(folder / f"{name}.program", (age, age))
    (folder / "notes.txt").write_bytes(bytes(9000))
    assert cache.read("a")
    cache.write("d", bytes(1000))
    assert sorted(path.stem for path in folder.iterdir()) == ["a", "c", "d", "notes"]


def test_the_switch_stops_reading_and_writing(folder, monkeypatch):
    compiles()
    monkeypatch.setenv("ICEJAX_NO_CACHE", "1")
    assert compiles()
    assert compiles(A.T.copy())
    assert len(list(folder.iterdir())) == 1


def test_a_second_process_compiles_nothing_and_gets_the_same_digits(folder):
    code = """
import jax, icejax as ice
events, settings = [], dict(jax.config.values)
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
fit = ice.fit(ice.Intervals([0, 1, 2, 4], [2, 3, 5, 7]), 1.0, solver="hybrid")
print(sum(name.endswith("backend_compile_duration") for name in events), repr(fit.median()))
assert jax.config.values == settings
"""
    first, second = (
        subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout.split()
        for _ in range(2)
    )
    assert int(first[0]) > 0
    assert second == [b"0", first[1]]


def test_nothing_is_kept_once_the_source_has_changed_since_import(folder, monkeypatch):
    monkeypatch.setattr(source, "digest", lambda: "edited")
    assert compiles()
    assert not list(folder.glob("*"))


def test_the_source_is_noted_on_import():
    program = "import sys, icejax; assert sys.modules['icejax.engine.source'].AT_IMPORT"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_a_relative_cache_home_is_ignored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", "here")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    cache.write("name", b"content")
    assert cache.read("name") == b"content"
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
