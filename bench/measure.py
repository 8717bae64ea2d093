"""Runs contenders in turn, checks that their answers agree, and only then reports times."""

import json
import math
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent


@dataclass
class Trial:
    seconds: float
    memory_mb: float
    answer: Any = None
    written_mb: float = 0


def timed(*command: object) -> Trial:
    """A whole process. Its answer is what it printed."""
    os.sync()
    # A child's peak memory starts at its parent's, so a small process in between does the measuring.
    done = subprocess.run([sys.executable, "-S", __file__, *map(str, command)], stdout=subprocess.PIPE, check=True)
    return Trial(*json.loads(done.stdout))


def medallion(*arguments: object) -> Trial:
    return timed(os.environ["MEDALLION"], *arguments)


def query(pipeline: Path, lake: object, sql: str) -> list[list[Any]]:
    lines = medallion("sql", pipeline, sql, "--lake", lake, "--format", "json").answer.splitlines()
    return [list(json.loads(line).values()) for line in lines]


def peer(name: str, out: Path, *arguments: object) -> Trial:
    """A function of peers.py, in a process of its own. Starting Python and importing are not counted."""
    trial = timed(sys.executable, "-B", ROOT / "bench/peers.py", name, fresh(out), *arguments)
    seconds, answer = json.loads(trial.answer)
    return Trial(seconds, trial.memory_mb, answer, megabytes(out))


def fresh(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


def megabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e6


def agree(ours: Any, theirs: Any) -> bool:
    if isinstance(ours, list) and isinstance(theirs, list):
        return len(ours) == len(theirs) and all(map(agree, ours, theirs))
    if isinstance(ours, int | float) and isinstance(theirs, int | float):
        return math.isclose(ours, theirs, rel_tol=1e-9, abs_tol=1e-12)
    return bool(ours == theirs)


def race(title: str, rounds: int, contenders: dict[str, Callable[[], Trial]]) -> None:
    """Each round runs every contender once. One that has an answer must give the first one's."""
    trials: dict[str, list[Trial]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            trials[name].append(contender())
    first = next(iter(trials.values()))[0].answer
    for name, own in trials.items():
        for trial in own:
            if trial.answer is not None and not agree(first, trial.answer):
                sys.exit(f"{title}: {name} disagrees, so no time is reported\n{first!s:.2000}\n{trial.answer!s:.2000}")
    print(f"\n{title}\n{'':28}{'median':>9}{'range':>16}{'memory':>10}{'written':>10}")
    for name, own in trials.items():
        seconds = [trial.seconds for trial in own]
        spread = f"{min(seconds):.2f}-{max(seconds):.2f}"
        memory = max(trial.memory_mb for trial in own)
        written = f"{own[0].written_mb:7.0f} MB" if own[0].written_mb >= 1 else ""
        print(f"  {name:26}{statistics.median(seconds):7.2f} s{spread:>16}{memory:7.0f} MB{written}", flush=True)


def measure_child(command: list[str]) -> None:
    import resource

    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - start
    if done.returncode:
        sys.exit(f"{' '.join(command)} ended with {done.returncode}\n{done.stderr}")
    print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000, done.stdout]))


if __name__ == "__main__":
    measure_child(sys.argv[1:])
