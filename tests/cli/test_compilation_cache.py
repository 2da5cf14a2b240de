import os
import subprocess
import sys

# The command's own start-up and handling of warnings, around a program that compiles at once.
COMMAND = """
from jcrep_jax import cli

@cli.app.command()
def double():
    import jax

    print(jax.jit(lambda x: 2 * x)(21))

cli.main(["double"])
"""


def test_a_cut_off_entry_is_passed_over_in_silence(tmp_path):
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
