"""A CasADi function as machine code, which runs several times faster than CasADi's interpreter."""

from __future__ import annotations

import os
import shlex
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import casadi as ca

from ...errors import MissingDependencyError


def compiled(function: ca.Function) -> ca.Function:
    """The same function, built by the compiler that ``CC`` names, or by ``cc``.

    CasADi's own just-in-time option would leave its files in the working folder.
    """
    with TemporaryDirectory(prefix="lqgame_mpc_") as folder:
        source, library = Path(folder, "game.c"), Path(folder, "game.so")
        generator = ca.CodeGenerator(source.name)
        generator.add(function)
        source.write_text(generator.dump())
        compiler = shlex.split(os.environ.get("CC") or "cc")
        command = [*compiler, "-O2", "-fPIC", "-shared", str(source), "-o", str(library), "-lm"]
        try:
            subprocess.run(command, check=True, capture_output=True, text=True)
            return ca.external(function.name(), str(library))
        except (OSError, RuntimeError, subprocess.CalledProcessError) as error:
            said = str(getattr(error, "stderr", None) or error).strip()
            raise MissingDependencyError(
                f"compile=True needs a working C compiler, and {compiler[0]} failed: {said:.300}"
            ) from None
