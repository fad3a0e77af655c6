"""Installs each Python peer in an environment of its own, and looks for the R ones."""

import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent / ".peers"
PYTHON_PEERS = {
    "svy": "svy==0.35.0",
    "svy-sae": "svy-sae==0.4.1",
    "xlogit": "xlogit==0.2.7",
    "pyfixest": "pyfixest==0.60.0",
    "samplics": "samplics==0.6.1",
}


def _succeeds(*command):
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def _newer_python():
    """svy-sae needs Python 3.12."""
    names = [os.environ.get("PEER_PYTHON"), sys.executable, "python3.12", "python3.13"]
    names += sorted(Path.home().glob(".pyenv/versions/3.1[2-9]*/bin/python"))
    check = "import sys; sys.exit(sys.version_info < (3, 12))"
    return next((name for name in names if name and _succeeds(name, "-c", check)), sys.executable)


@functools.cache
def python_for(library):
    """The interpreter that can measure this library, or None if it cannot be had."""
    if library.startswith("R "):
        found = shutil.which("Rscript") and _succeeds("Rscript", "-e", f"library({library[2:]})")
        return sys.executable if found else None
    if library not in PYTHON_PEERS:
        return sys.executable
    home = FOLDER / library
    python = home / ("Scripts" if os.name == "nt" else "bin") / "python"
    made = python.exists() or _succeeds(_newer_python(), "-m", "venv", home)
    packages = [PYTHON_PEERS[library], "pandas", "pyarrow"]
    return python if made and _succeeds(python, "-m", "pip", "install", *packages) else None
