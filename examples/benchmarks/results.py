"""Measure the tables of docs/results.md, and write them into that page.

    python examples/benchmarks/results.py DATA [TABLE ...]

DATA is the folder of benchmark models that the page describes. Without a TABLE, all are made.
"""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from pathlib import Path

import accuracy
import controllers
import dead_time
import large
import measured
import papers
import passive
import speed
import stress
import structures
import weighted
from threadpoolctl import threadpool_limits

PAGE = Path(__file__).resolve().parents[2] / "docs" / "results.md"
TABLES: dict[str, Callable[[Path], str]] = {
    "hinf": accuracy.hinf_table,
    "floor": passive.floor_table,
    "weighted": weighted.weighted_table,
    "controllers": controllers.controller_table,
    "dead-time": dead_time.dead_time_table,
    "passive": passive.chain_table,
    "families": dead_time.family_table,
    "growth": speed.growth_table,
    "structures": structures.table,
    "h2": accuracy.h2_table,
    "structured": accuracy.structured_table,
    "papers": papers.examples_table,
    "iterations": papers.iterations_table,
    "random-positive": papers.random_positive_table,
    "speed": speed.slicot_table,
    "size": speed.size_table,
    "large": large.table,
    "large-growth": lambda _: large.growth_table(),
    "measured": measured.files_table,
    "measured-multiports": measured.multiport_table,
    "measured-growth": measured.growth_table,
    "solids": structures.solid_table,
    "harder": speed.harder_table,
    "stress": lambda _: stress.table(3000, jobs=-1),
    "stress-physical": lambda _: stress.table(2000, jobs=-1, only="physical"),
    "stress-network": lambda _: stress.table(190, jobs=-1, only="network"),
    "stress-sampled": lambda _: stress.table(200, jobs=-1, only="sampled"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", help=", ".join(TABLES))
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"no table is called {', '.join(unknown)}: choose from {', '.join(TABLES)}")
    for name in arguments.tables or TABLES:
        with threadpool_limits(1):
            table = TABLES[name](arguments.data)
        print(table, end="\n\n", flush=True)
        before, _, after = re.split(f"<!-- /?{name} -->", PAGE.read_text())
        PAGE.write_text(f"{before}<!-- {name} -->\n\n{table}\n\n<!-- /{name} -->{after}")


if __name__ == "__main__":
    main()
