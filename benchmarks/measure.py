"""Times one library on one workload, in a process of its own, and prints JSON.

python measure.py WORKLOAD LIBRARY SCALE
"""

import ctypes
import gc
import json
import re
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from cases import WORKLOADS
from cases.workload import OURS
from peers import PYTHON_PEERS

PATIENCE = 3  # seconds of repeats, after the warm-up
LONG_CALL = 15  # seconds; a call this long runs once, unless it spends them compiling
COMPILING = (OURS, "svy-sae", "pyfixest")


def resident(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def extra_memory(call):
    """Peak resident megabytes above those before the call. Only Linux tells."""
    if sys.platform != "linux":
        return None
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = resident("VmRSS")
    call()
    return resident("VmHWM") - before


def in_python(call, frame, *, compiles):
    start = time.perf_counter()
    answer = np.asarray(call(frame)(), dtype=float).tolist()
    first = time.perf_counter() - start
    times = [first] if first > LONG_CALL and not compiles else []
    while len(times) < 15 and sum(times) < PATIENCE:
        start = time.perf_counter()
        found = call(frame)
        times.append(time.perf_counter() - start)
        del found
    memory = extra_memory(lambda: call(frame)) if min(times) < PATIENCE else None
    return {"seconds": min(times), "memory": memory, "answer": answer}


def in_r(code, frame):
    """One run: R compiles nothing to speak of, so it needs no warm-up."""
    library, rest = code.split("\n", 1)
    body, _, afterwards = rest.partition("# Not timed")
    with tempfile.TemporaryDirectory() as folder:
        frame.to_numpy(dtype="<f8").T.tofile(Path(folder) / "frame")
        script = f"""suppressMessages({library})
d <- as.data.frame(matrix(readBin('frame', 'double', {frame.size}), {len(frame)}))
names(d) <- c({", ".join(map(repr, frame.columns))})
seconds <- system.time({{ {body} }})[['elapsed']]
#{afterwards}
writeBin(as.double(c(seconds, answer)), 'answer')"""
        (Path(folder) / "run.R").write_text(script)
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        seconds, *answer = np.fromfile(Path(folder) / "answer").tolist()
    return {"seconds": seconds, "memory": None, "answer": answer}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[2] not in PYTHON_PEERS:
        import pandas_survey  # noqa: F401
    workload = WORKLOADS[sys.argv[1]]
    call = workload.calls[sys.argv[2]]
    frame = workload.frame(workload.size * int(sys.argv[3]))
    if isinstance(call, str):
        print(json.dumps(in_r(call, frame)))
    else:
        print(json.dumps(in_python(call, frame, compiles=sys.argv[2] in COMPILING)))
