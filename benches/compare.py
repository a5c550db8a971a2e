"""The tables and the plot of docs/performance.md. Run it through benches/run, with nothing else running."""

from __future__ import annotations

import argparse
import json
from functools import partial
from pathlib import Path

import field
import gradient_costs
import horizon
import kinetics_times
import limits
import many_modes
import many_ranks
import measure
import numpy as np
import reach
import reading
import regret
import slowmode
import time_table
from chains import FAMILIES, Chain

RIVALS = json.loads(Path(__file__).with_name("rivals.json").read_text())
GROWTH_FAMILIES = ["uniform_chain", "lattice", "box", "delaunay"]
GROWTH_SIZES = [4**power for power in range(6, 11)]
COLUMNS = "chain|ours, s|peer|peer, s|ratio|2 threads|error|iterations|memory, MB|of budget|products"


def reference_rates(chain: Chain, k: int) -> np.ndarray:
    """The closed form where there is one, and otherwise our own answer at a hundredth of the tolerances."""
    if chain.rates is not None and len(chain.rates) >= k:
        return chain.rates
    return slowmode.slow_modes(
        chain.matrix,
        k,
        kind="rates" if chain.continuous else "probabilities",
        tolerance=1e-10,
        vector_tolerance=1e-8,
        threads=2,
    ).rates


def table(o: argparse.Namespace) -> None:
    measure.print_heading(COLUMNS)
    ratios, gains = [], []
    for name in o.names or RIVALS:
        chain = FAMILIES[name](o.size)
        one, two = (measure.ours(chain, o.k, threads) for threads in (1, 2))
        peers = o.peers.split(",") if o.peers else RIVALS[name]
        seconds, peer = min((measure.peer(peer, chain, o.k, one, o.limit), peer) for peer in peers)
        gains.append(one.seconds / two.seconds)
        versus = ["none is right", "", ""]
        if np.isfinite(seconds):
            ratios.append(seconds / one.seconds)
            versus = [peer, f"{seconds:.2f}", f"{ratios[-1]:.1f}"]
        cells = [
            name,
            f"{one.seconds:.3f}",
            *versus,
            f"{gains[-1]:.2f}",
            f"{measure.rate_error(one.rates, measure.apart(partial(reference_rates, chain, o.k))):.0e}",
            "{} + {}".format(*one.iterations),
            f"{one.peak_bytes / 1e6:.0f}",
            f"{one.peak_bytes / measure.budget(chain):.0%}",
            f"{one.seconds / measure.product_seconds(chain):.0f}",
        ]
        measure.print_row(cells)
    ratio, gain = (np.exp(np.mean(np.log(values))) if values else np.nan for values in (ratios, gains))
    print(f"| geometric mean | | | | {ratio:.1f} | {gain:.2f} | | | | | |")


def growth(o: argparse.Namespace) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(6.5, 4.2), layout="constrained")
    for name in o.names or GROWTH_FAMILIES:
        chains = (FAMILIES[name](size) for size in GROWTH_SIZES)
        points = [(chain.matrix.shape[0], measure.ours(chain, o.k, 1).seconds) for chain in chains]
        print(name, *(f"{states}: {seconds:.3f} s" for states, seconds in points), sep="  ", flush=True)
        axes.loglog(*zip(*points, strict=True), "o-", markersize=4, label=name)
    axes.loglog(GROWTH_SIZES, 1e-6 * np.array(GROWTH_SIZES), ":", color="grey", label="1 µs a state")
    axes.set(xlabel="states", ylabel="seconds, one thread", title="From a matrix to π and the slowest mode")
    axes.legend(frameon=False)
    figure.savefig(o.plot, dpi=110)


def agreement(o: argparse.Namespace) -> None:
    # Only this job has deeptime, pyGPCCA, PyGT and CellRank installed for it.
    from agreement import run

    run(o)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    jobs = {
        "table": table,
        "growth": growth,
        "limits": limits.run,
        "kinetics": kinetics_times.run,
        "agreement": agreement,
    }
    jobs |= {
        "field": field.table,
        "engines": regret.table,
        "sizes": limits.sizes,
        "columns": field.columns,
        "modes": many_modes.table,
        "counts": many_modes.counts,
    }
    jobs |= {"reach": reach.run, "reading": reading.run, "ranks": many_ranks.run, "spread": many_ranks.real_models}
    jobs |= {"time": time_table.table, "horizon": horizon.run, "gradients": gradient_costs.run}
    parser.add_argument("job", choices=jobs)
    parser.add_argument("names", nargs="*", help="only these chains; for agreement, the folder comes first")
    parser.add_argument("--size", type=int, default=262144, help="states")
    parser.add_argument("--k", type=int, default=1, help="modes")
    parser.add_argument(
        "--peers", help="comma-separated; by default the fastest known for each chain, and for time and agreement all"
    )
    parser.add_argument("--limit", type=float, default=90, help="seconds a peer may take")
    parser.add_argument(
        "--models",
        help="the folder of the model checkers' matrices; for time, gradients and spread, the folder above it",
    )
    parser.add_argument("--plot", default="growth.png", help="where the plot goes")
    o = parser.parse_intermixed_args()
    jobs[o.job](o)


if __name__ == "__main__":
    main()
