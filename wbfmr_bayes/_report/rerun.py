"""The command that repeats a run with some settings changed."""

import shlex
from collections.abc import Mapping

from wbfmr_bayes._result.result import Result

_ARGUMENTS = {"--test": "n_test_resamples", "--components": "n_components"}


def rerun_command(result: Result, changes: Mapping[str, int | None]) -> str:
    """Return the shell command or Python call that repeats the run with `changes` to its flags.

    It is a command if the run came from the command line. A value of None restores a flag's
    default. An earlier `--test` is dropped, and the output goes to a folder named after the
    changes.
    """
    if not result.command:
        arguments = [f"{_ARGUMENTS[flag]}={value or (1, 2, 3)}" for flag, value in changes.items()]
        return f"compare({', '.join(['X', 'y', '...', *arguments])})"
    words = list(result.command)
    name = list[str]()
    for replaced in {*changes, "--test"}.intersection(words):
        del words[(at := words.index(replaced)) : at + 2]
    for flag, value in changes.items():
        words += [] if value is None else [flag, str(value)]
        name += ["any", flag[2:]] if value is None else [flag[2:], str(value)]
    return shlex.join([*words, "--out", "-".join(name) or "again"])
