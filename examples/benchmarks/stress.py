"""Reduce seeded random systems by every reducer, and let an independent sweep judge each result.

    python examples/benchmarks/stress.py --count 5000 --jobs 2
    python examples/benchmarks/stress.py --count 2000 --only physical

The second draws beams, plates, rotors, circuits and loops (see physical_cases.py), from seeds of
their own. `--only "physical sparse beam"` selects among them. `--only sampled` fits samples of
frequency responses (see sampled_cases.py), and `--only network` reduces large thermal and RC
networks (see network_cases.py).

A case fails if a claim of its report does not hold (see stress_claims.py), an error or warning from
a dependency gets out, or it runs past the time limit. A case is refused if the reducer says in its
own words why it cannot serve it, as when an LMI is infeasible.
"""

from __future__ import annotations

import argparse
import signal
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import joblib
import network_cases
import physical_cases
import sampled_cases
from stress_cases import JOBS, Case
from stress_claims import Failure, check

import controlmr as mr
from controlmr.numerics.warning import DisagreementWarning

TIME_LIMIT = 300  # seconds of processor time for one case
# Each suite has JOBS and case(seed).
SUITES = {"physical": physical_cases, "network": network_cases, "sampled": sampled_cases}


def _time_is_up(*_: Any) -> None:
    raise Failure(f"no result after {TIME_LIMIT} s")


def _is_refusal(error: Exception) -> bool:
    last = traceback.extract_tb(error.__traceback__)[-1]
    own = Path(last.filename).is_relative_to(Path(mr.__file__).parent)
    expected = isinstance(error, ValueError | TypeError)
    return (
        own and expected and (last.line or "").startswith("raise") and "LinAlg" not in repr(error)
    )


def run(seed: int, suite: str = "") -> tuple[int, str, str, float]:
    """The seed, its verdict, the details and the processor time."""
    began = time.process_time()
    case = SUITES[suite].case(seed) if suite else Case(seed)
    signal.signal(signal.SIGVTALRM, _time_is_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, TIME_LIMIT)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            # python-control gives this warning for every static gain, from NumPy 2.5 on.
            warnings.filterwarnings("ignore", "Setting the shape", module=r"(control|pymor)\.")
            small, report = case.reduce()
        for warning in caught:
            if warning.category is not UserWarning or "site-packages" in warning.filename:
                raise Failure(f"{warning.message!r} ({warning.filename}:{warning.lineno})")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", DisagreementWarning)
            case.check(small, report) if suite else check(case, small, report)
        unbounded = report is not None and report.bound is None
        verdict, details = ("no bound", report.covers) if unbounded else ("passed", "")
    except Exception as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        verdict = "refused" if _is_refusal(error) else "FAILED"
        details = f"{type(error).__name__}: {error} ({Path(last.filename).name}:{last.lineno})"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return seed, verdict, f"{case}: {details}", time.process_time() - began


def table(count: int = 5000, first: int = 0, jobs: int = 1, only: str = "") -> str:
    """Run the cases, print each that did not simply pass, and return a Markdown summary."""
    suite = next((name for name in SUITES if only.startswith(name)), "")
    only, calls = only.removeprefix(suite).strip(), SUITES[suite].JOBS if suite else JOBS
    seeds = [s for s in range(first, first + count) if only in " ".join(calls[s % len(calls)])]
    counts: dict[tuple[str, ...], Counter[str]] = {}
    slowest: dict[tuple[str, ...], float] = {}
    parallel = joblib.Parallel(jobs, batch_size=1, return_as="generator")
    for seed, verdict, details, seconds in parallel(joblib.delayed(run)(s, suite) for s in seeds):
        job = calls[seed % len(calls)]
        counts.setdefault(job, Counter())[verdict] += 1
        slowest[job] = max(slowest.get(job, 0.0), seconds)
        if verdict != "passed" or seconds > 30:
            print(f"{verdict} ({seconds:.0f} s) {details}", flush=True)
    verdicts = ("passed", "no bound", "refused", "FAILED")
    heading = "Function | Storage" if suite in ("physical", "network") else "Reducer | Method"
    lines = [
        f"| {heading} | System | Passed | No bound | Refused | Failed | Slowest (s) |",
        "|---" * 8 + "|",
    ]
    for job, tally in counts.items():
        cells = [
            *(word.replace("_", " ") if i == 2 else word for i, word in enumerate(job)),
            *(str(tally[v]) for v in verdicts),
            f"{slowest[job]:.1f}",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    total = sum(counts.values(), Counter())
    lines.append(f"| all | | | {' | '.join(str(total[v]) for v in verdicts)} | |")
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5000, help="how many seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1, help="worker processes")
    parser.add_argument(
        "--only", default="", help=f'{", ".join(SUITES)}, or a part of "reducer method system"'
    )
    summary = table(**vars(parser.parse_args()))
    print(summary)
    raise SystemExit(not summary.endswith("| 0 | |"))
