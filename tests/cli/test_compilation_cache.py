import os
import subprocess
import sys
import zlib

from jcrep_jax import cache

# The command's own start-up and handling of warnings, around a program that compiles at once.
COMMAND = """
from jcrep_jax import cli

@cli.app.command()
def double():
    import jax

    print(jax.jit(lambda x: 2 * x)(21))

cli.main(["double"])
"""
COMPLAINT = "Error reading persistent compilation cache entry for 'jit_f': error: Error -5"


def test_a_cut_off_entry_is_replaced_in_silence(tmp_path):
    environment = os.environ | {"JCREP_CACHE_DIR": str(tmp_path)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)

    def run():
        command = [sys.executable, "-c", COMMAND]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stdout, done.stderr) == (0, "42\n", "")

    run()
    (entry,) = (tmp_path / "compiled").glob("*lambda*")
    whole = entry.read_bytes()
    entry.write_bytes(whole[: len(whole) // 2])
    run()
    assert len(entry.read_bytes()) > 0.9 * len(whole)


def filled(tmp_path, monkeypatch, entries):
    monkeypatch.setenv("JCREP_CACHE_DIR", str(tmp_path))
    folder = cache.programs_folder()
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(folder))
    folder.mkdir()
    for name, content in entries.items():
        (folder / f"{name}-cache").write_bytes(content)
    return folder


def left_in(folder):
    return sorted(path.name.removesuffix("-cache") for path in folder.iterdir())


def test_only_the_damaged_entries_go(tmp_path, monkeypatch):
    whole = zlib.compress(bytes(range(256)))
    entries = {"jit_f-1": whole, "jit_f-2": whole[:-1], "jit_f-3": b"", "jit_fg-1": whole[:9]}
    folder = filled(tmp_path, monkeypatch, entries)
    assert cache.mend(COMPLAINT) and left_in(folder) == ["jit_f-1", "jit_fg-1"]
    # With no damage to be seen, the entry that JAX cannot load is among the whole ones.
    assert cache.mend(COMPLAINT) and left_in(folder) == ["jit_fg-1"]


def test_another_command_may_mend_the_same_entry_first(tmp_path, monkeypatch):
    folder = filled(tmp_path, monkeypatch, {"jit_f-1": b""})
    is_whole = cache._is_whole

    def removed_meanwhile(entry):
        entry.unlink()
        return is_whole(entry)

    monkeypatch.setattr(cache, "_is_whole", removed_meanwhile)
    assert cache.mend(COMPLAINT) and cache.mend(COMPLAINT) and not left_in(folder)


def test_other_warnings_and_a_users_own_cache_are_left_alone(tmp_path, monkeypatch):
    folder = filled(tmp_path, monkeypatch, {"jit_f-1": b""})
    assert not cache.mend("The chains disagree on 'jit_f'.")
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "theirs"))
    assert not cache.mend(COMPLAINT) and left_in(folder) == ["jit_f-1"]
