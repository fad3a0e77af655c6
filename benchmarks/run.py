"""Runs the benchmarks beside their peers, and checks that the answers agree.

python benchmarks/run.py [NAME ...] [--alone] [--skip PEER ...] [--no-growth]

A name is a workload, "startup" or "dask"; none means all. It takes about an hour and
15 GB of memory. The exit status is 1 if answers disagree or a run fails; speed never sets it.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from cases import WORKLOADS
from cases.workload import OURS
from peers import python_for

HERE = Path(__file__).resolve().parent
SCRIPTS = {"startup": "startup.py", "dask": "out_of_core.py"}


def measure(name, library, scale=1):
    command = [python_for(library), HERE / "measure.py", name, library, str(scale)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        print(f"  {library:<25}FAILED: {done.stderr.strip()[-600:]}")
        return None
    return json.loads(done.stdout.splitlines()[-1])


def show(library, found, *remarks):
    memory = "" if found["memory"] is None else f"{found['memory']:,.0f} MB"
    print(
        f"  {library:<25}{found['seconds']:9.3f} s{memory:>11}   {', '.join(remarks)}", flush=True
    )


def compare(name, workload, library, ours):
    """Whether the peer ran and agreed, or is missing."""
    if python_for(library) is None:
        print(f"  {library:<25}missing")
        return True
    if (found := measure(name, library)) is None:
        return False
    ratio, agrees = found["seconds"] / ours["seconds"], True
    remarks = [f"{ratio:.3g} times ours"]
    if goal := workload.goals.get(library):
        remarks.append(f"goal {goal:.3g}: {'met' if ratio >= goal else 'MISSED'}")
    if found["answer"]:
        gap = np.max(
            np.abs(np.subtract(found["answer"], ours["answer"]))
            / np.fmax(np.abs(ours["answer"]), 1e-12)
        )
        agrees = gap <= workload.tolerance
        remarks.append(f"answers {'agree' if agrees else 'DISAGREE'} to {gap:.0e}")
    show(library, found, *remarks)
    return agrees


def is_skipped(library, prefixes):
    return any(library.startswith(prefix) for prefix in prefixes)


def run(name, skip, growth):
    if name in SCRIPTS:
        print(f"\n{name}", flush=True)
        return subprocess.run([sys.executable, HERE / SCRIPTS[name]]).returncode == 0
    workload = WORKLOADS[name]
    print(f"\n{name}: {workload.title}")
    if (ours := measure(name, OURS)) is None:
        return False
    show(OURS, ours)
    peers = [
        library for library in workload.calls if library != OURS and not is_skipped(library, skip)
    ]
    fine = [compare(name, workload, library, ours) for library in peers]
    if growth and workload.grows_in:
        fine.append(large := measure(name, OURS, 10))
        if large:
            show(
                f"ten times the {workload.grows_in}",
                large,
                f"{large['seconds'] / ours['seconds']:.1f} times the time",
            )
    return all(fine)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*")
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    parser.add_argument("--skip", nargs="+", default=[], help="leave out peers that start so")
    parser.add_argument("--no-growth", action="store_true", help="leave out ten times the size")
    options, known = parser.parse_args(), [*WORKLOADS, *SCRIPTS]
    if set(options.names) - set(known):
        parser.error(f"the names are {', '.join(known)}")
    print("Best seconds after one warm-up, and peak memory beyond the frame's.")
    skip = [""] if options.alone else options.skip
    results = [run(name, skip, not options.no_growth) for name in options.names or known]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
