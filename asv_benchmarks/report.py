"""Regenerate the tables and the picture of docs/benchmarks.md.

    python asv_benchmarks/report.py [PART ...]

The parts are the functions listed in `PARTS`, and by default all are made.
A part that lacks its data or its peer is left as it is.
"""

import os
import platform
import re
import subprocess
import sys
import tracemalloc
from functools import partial
from itertools import product
from pathlib import Path
from time import perf_counter
from timeit import repeat

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import numpy as np
import real_programs
import scipy
from benchmarks import (
    constrained,
    dense_newton,
    edges,
    everyday,
    first_order,
    fitting,
    large,
    likelihoods,
    losses,
    many_fits,
    named_fits,
    named_methods,
    square_sample,
    starts,
    systems,
    tiny,
    values_alone,
    verdicts,
)
from benchmarks.race import is_ours

import scipyx_methods as sx

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"


def table(header, rows):
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def race(kind):
    """The times of each solver's laps. They take turns, so that a busy spell slows all alike."""
    case, times, missed = kind(), {}, set()
    for solver in kind.params:
        try:
            case.setup(solver)
            times[solver] = []
        except NotImplementedError:
            pass
    for lap in range(200):
        for solver, laps in times.items():
            if sum(laps) < 2 or (lap < 3 and sum(laps) < 8):
                start = perf_counter()
                result = case.solve(solver)
                laps.append(perf_counter() - start)
                missed |= set() if lap or case.accurate(result) else {solver}
    return times, missed


def rounded(number, digits):
    return f"{float(f'{number:.{digits}g}'):g}"


def speed():
    rows = []
    for module in (dense_newton, first_order, fitting, large, systems, constrained):
        for name, kind in vars(module).items():
            if name.startswith("_") or not hasattr(kind, "accurate"):
                continue
            times, missed = race(kind)
            if not times:
                raise NotImplementedError(f"{name} cannot run")
            ours, peers, ratios = [], [], []
            for solver, laps in times.items():
                label = f"`{solver}`" if is_ours(solver) else solver
                cell = f"{label} {rounded(1e3 * np.median(laps), 3)}{'†' * (solver in missed)}"
                (ours if is_ours(solver) else peers).append(cell)
            for own, peer in kind.ratios:
                if peer in times:
                    paired = [b / a for a, b in zip(times[own], times[peer], strict=False)]
                    ratios.append(f"{rounded(np.median(paired), 2)}x {peer} (`{own}`)")
            rows.append([kind.__doc__, *map("<br>".join, (ours, peers, ratios))])
    return table(["Problem", "Ours, ms", "Peers, ms", "Speed against"], rows)


def programs():
    rows = []
    for library in real_programs.SUITES:
        tests, failed, *ratios = real_programs.measure(library)
        rows.append([library, tests, len(failed), *(f"{ratio:.2f}x" for ratio in ratios)])
    header = ["Library", "Tests", "Newly fail", "Calls, typical", "Calls, in all", "Time, in all"]
    return table(header, rows)


def small():
    """The best of 25 turns of ten calls each."""
    rows, ratios = [], []
    for name, call in tiny.CALLS.items():
        tiny.Tiny().setup("SciPy", name)
        laps = [
            [repeat(partial(call, lib), number=10, repeat=1)[0] for lib in tiny.LIBRARIES.values()]
            for _ in range(25)
        ]
        ours, peer = 1e5 * np.min(laps, axis=0)
        ratios.append(peer / ours)
        rows.append([name, rounded(ours, 2), rounded(peer, 2), f"{rounded(ratios[-1], 2)}x"])
    rows.append(["Geometric mean", "", "", f"{rounded(np.exp(np.log(ratios).mean()), 2)}x"])
    return table(["Problem", "Ours, µs", "SciPy, µs", "Speed"], rows)


def methods():
    """The best of five turns. The time is that of all the problems together."""
    case, cells = named_methods.NamedMethods(), {}
    for problems in case.params[1]:
        found = {}
        for solver in case.params[0]:
            case.setup(solver, problems)
            laps = repeat(partial(case.time_solve, solver, problems), number=1, repeat=5)
            found[solver] = case.track_calls(solver, problems), min(laps)
        peer_calls, peer_time = found.pop("SciPy")
        for solver, (calls, time) in found.items():
            ratios = calls / peer_calls, peer_time / time
            cells.setdefault(f"`{solver}`", []).extend(f"{rounded(r, 2)}x" for r in ratios)
    header = ["Method", "Small: calls", "Speed", "With a gradient: calls", "Speed"]
    own, rows = first_order.OwnTime(), []
    for n, bounds in product(*own.params[1:]):
        ours, peer = (own.track_iteration(solver, n, bounds) for solver in own.params[0])
        label = f"{n:,}" + ", with bounds" * bounds
        rows.append([label, rounded(ours, 2), rounded(peer, 2), rounded(ours / peer, 2)])
    return "\n\n".join(
        [
            table(header, [[name, *row] for name, row in cells.items()]),
            table(["Variables", "`lbfgs`, µs", "L-BFGS-B, µs", "Ratio"], rows),
        ]
    )


def machine():
    kernels = "the compiled kernels" if sx.COMPILED else "no compiled kernels"
    return (
        f"These figures are for release {sx.__version__} with {kernels}, on {platform.system()}"
        f" ({platform.machine()}) with {os.cpu_count()} cores and one BLAS thread,\nwith Python"
        f" {platform.python_version()}, NumPy {np.__version__} and SciPy {scipy.__version__}."
    )


def awkward():
    solvers, rows = ("bfgs", "cubic_newton", "BFGS"), []

    def cell(case, *key):
        return f"{case.track_error(*key):.0e} in {case.track_calls(*key)}"

    for name in everyday.DISGUISES:
        rows.append([name, *(cell(everyday.Disguised(), solver, name) for solver in solvers)])
    for name in everyday.IRREGULAR:
        case = everyday.Irregular()
        case.setup(None, name)
        rows.append([name.replace("_", " "), *(cell(case, solver, name) for solver in solvers)])
    return table(["Error, and calls", "`bfgs`", "`cubic_newton`", "SciPy's BFGS"], rows)


def lost():
    """The best of seven turns."""
    case, rows = losses.Losses(), []
    for name in losses.CALLS:
        solves = [partial(case.time_solve, lib, name) for lib in tiny.LIBRARIES]
        laps = [[repeat(solve, number=1, repeat=1)[0] for solve in solves] for _ in range(7)]
        ours, peer = np.min(laps, axis=0)
        calls = [case.track_calls(lib, name) for lib in tiny.LIBRARIES]
        rows.append([name, *calls, rounded(1e3 * ours, 2), f"{rounded(peer / ours, 2)}x"])
    return table(["Problem", "Our calls", "SciPy's calls", "Ours, ms", "Speed"], rows)


def many():
    solvers = {"`lbfgs`": ("lbfgs", {}), "`ftol=1e-9`": ("lbfgs", {"ftol": 1e-9})}
    solvers["L-BFGS-B"], rows = ("L-BFGS-B", {}), []
    for kind in (*verdicts.DISGUISES, "saddle"):
        cells = []
        for solver, options in solvers.values():
            cases = [(n, seed) for n in verdicts.SIZES for seed in range(4)]
            runs = [run for case in cases for run in verdicts.runs(solver, kind, *case, **options)]
            _, claimed, right, calls = map(np.array, zip(*runs, strict=True))
            mean = np.exp(np.log(calls).mean())
            cells.append(f"{sum(claimed & right)}, {sum(claimed & ~right)}, {mean:.0f}")
        rows.append([f"{kind}, {len(runs)} runs", *cells])
    return table(["True successes, false successes, mean calls", *solvers], rows)


def memory():
    rows = []
    for kind, solver in [
        (large.QuarticMillion, "newton"),
        (large.QuarticMillion, "cubic_newton"),
        (first_order.LargeGradient, "lbfgs"),
        (first_order.LargeGradient, "L-BFGS-B"),
        (fitting.TallFit, "levenberg_marquardt"),
        (fitting.TallFit, "trf"),
        (systems.Bundle, "least_squares"),
        (systems.Bundle, "trf"),
        (systems.BigBundle, "least_squares"),
        (systems.Bratu, "root"),
        (systems.Bratu, "krylov"),
        (constrained.Control, "cubic_newton"),
        (constrained.LongControl, "cubic_newton"),
    ]:
        case = kind()
        case.setup(solver)
        tracemalloc.start()
        case.solve(solver)
        rows.append([kind.__doc__, solver, round(tracemalloc.get_traced_memory()[1] / 1e6)])
        tracemalloc.stop()
    return table(["Problem", "Solver", "Peak, MB"], rows)


def nist():
    measures = [name for name in vars(fitting.NistAccuracy) if name.startswith("track_")]
    rows = []
    for solver in fitting.NistAccuracy.params:
        case = fitting.NistAccuracy()
        case.setup(solver)
        rows.append([solver, *(getattr(case, name)(solver) for name in measures)])
    return table(["Solver", *(name[6:].replace("_", " ").capitalize() for name in measures)], rows)


def fits():
    rows = []
    for solver in starts.NoStart.params:
        case = starts.NoStart()
        case.setup(solver)
        milliseconds, calls = rounded(case.track_milliseconds(solver), 2), case.track_calls(solver)
        certified = starts.NistNoStart()
        certified.setup(solver)
        rows.append(
            [solver, case.track_right(solver), milliseconds, calls, certified.track_right(solver)]
        )
    header = [
        "No `p0`",
        f"Right, of {len(case.outcomes)}",
        "Median ms",
        "Median calls",
        "NIST, of 27",
    ]
    parts, (times, missed) = [table(header, rows)], race(many_fits.ManyFits)
    times = {solver: np.median(laps) for solver, laps in times.items()}
    rows = [
        [
            solver + "†" * (solver in missed),
            rounded(1e6 * seconds / many_fits.ManyFits.count, 3),
            f"{rounded(times['loop over SciPy'] / seconds, 2)}x",
            rounded(many_fits.COMPILE_SECONDS[solver], 2) if solver == "optimistix" else "",
        ]
        for solver, seconds in times.items()
    ]
    parts.append(table([many_fits.ManyFits.__doc__, "µs for each", "Speed", "Compiling, s"], rows))
    case, rows = many_fits.Scaling(), []
    for count in case.params:
        case.setup(count)
        seconds = np.median(repeat(partial(case.time_solve, count), number=1, repeat=5))
        rows.append([f"{count:,}", rounded(seconds, 3), case.track_working_memory(count)])
    return "\n\n".join(
        [*parts, table(["Curves", "Seconds", "Memory beyond the results, MB"], rows)]
    )


def named():
    rows = []
    for kind in (*named_fits.RACES, many_fits.CountMap, many_fits.HalfAir):
        times, missed = race(kind)
        times = {solver: np.median(laps) for solver, laps in times.items()}
        cells = [f"{s} {rounded(1e3 * t, 3)}{'†' * (s in missed)}" for s, t in times.items()]
        ratios = [f"{rounded(times[b] / times[a], 2)}x {b}" for a, b in kind.ratios if b in times]
        rows.append([kind.__doc__, "<br>".join(cells), "<br>".join(ratios)])
    parts, rows = [table(["Problem", "Times, ms", "Speed of the first"], rows)], []
    for name in named_fits.SIMULATED:
        shares = named_fits.coverage(name)
        rows.append([name, *(", ".join(f"{x:.1f}" for x in each) for each in shares)])
    header = ["Coverage, %", "Intervals", "Confidence band", "Prediction band"]
    parts.append(table(header, rows))
    rows = [
        [case, ", ".join(f"{x:.1f}" for x in named_fits.untidy_coverage(case))]
        for case in named_fits.UNTIDY
    ]
    parts.append(table(["A decay, 60 points", "Coverage of its parameters, %"], rows))
    case = named_fits.RoughOrthogonal()
    rows = [[s, case.track_right(s), round(case.track_calls(s))] for s in case.params]
    return "\n\n".join([*parts, table(["200 small fits with errors in x", "Right", "Calls"], rows)])


def likely():
    case, rows = likelihoods.Likelihoods(), []
    for start in case.params[1]:
        for solver in case.params[0]:
            case.setup(solver, start)
            worst = f"{100 * case.track_worst_error(solver, start):.2f}"
            calls = round(case.track_calls(solver, start))
            rows.append([f"{solver}, {start}", case.track_right(solver, start), worst, calls])
    header = [f"{len(likelihoods.MODELS)} likelihoods", "Right", "Worst error, %", "Calls"]
    shares = [f"{share:.1f}" for share in likelihoods.coverage().values()]
    covered = table(["", "By 1.96 errors", "By `interval`"], [["Coverage, %", *shares]])
    return f"{table(header, rows)}\n\n{covered}"


def roots():
    case = square_sample.SquareSample()
    runs, measures = case.setup_cache(), [name for name in dir(case) if name.startswith("track_")]
    case.setup(runs, None)
    measures.sort(reverse=True)
    names = [name[6:].replace("_", " ").capitalize() for name in measures]
    rows = [[s, *(getattr(case, name)(runs, s) for name in measures)] for s in case.params]
    found, counts = systems.FoundHessian(), []
    for solver in found.params:
        found.setup(solver)
        counts.append([f"`{solver}`", found.track_gradients(solver)])
    return "\n\n".join(
        [
            table([f"{len(runs['root'])} square systems", *names], rows),
            table(["Tridiagonal Hessian, n = 1e5, no pattern given", "Gradients in all"], counts),
        ]
    )


def oscillator():
    script = ROOT / "examples" / "oscillator_table.py"
    return subprocess.check_output([sys.executable, script, "12"], text=True).strip()


def cutest():
    from cutest.runs import SOLVERS, run_sample

    parts = []
    for kind, names in SOLVERS.items():
        runs, rows = list(run_sample(kind).values()), []
        common = [run for run in runs if all(entry["solved"] for entry in run.values())]
        for solver in names.split():
            own = [run[solver] for run in runs]
            calls = np.array([run[solver]["calls"] for run in common])
            means = np.exp(np.log(calls.clip(1)).mean(axis=0))
            counts = [
                sum(r["solved"] for r in own),
                sum(r["lowest"] for r in own),
                sum(r["claimed"] and not r["solved"] for r in own),
                sum(r["solved"] and not r["claimed"] for r in own),
            ]
            shown = [
                f"{mean:.1f}" if used else ""
                for mean, used in zip(means, calls.any(axis=0), strict=True)
            ]
            rows.append([f"`{solver}`" if is_ours(solver) else solver, *counts, *shown])
        header = [
            f"{kind.capitalize()}, {len(runs)} problems",
            "Solved",
            "Lowest f",
            "False success",
        ]
        parts.append(table([*header, "False failure", "Values", "Gradients", "Hessians"], rows))
        if kind == "unconstrained":
            draw_profiles(runs, names.split())
    return "\n\n".join(parts)


def constraints():
    from cutest.constrained import GROUPS, run_sample

    runs, parts = run_sample(), []
    for title, solvers in GROUPS.items():
        common, rows = [run for run in runs if all(run[title, s]["solved"] for s in solvers)], []
        for solver in solvers:
            own = [run[title, solver] for run in runs]
            costs = np.array([run[title, solver]["costs"] for run in common])
            means = np.exp(np.log(np.maximum(costs, [1, 1, 0.01])).mean(axis=0))
            rows.append(
                [
                    f"`{solver}`" if is_ours(solver) else solver,
                    sum(r["solved"] for r in own),
                    sum(r["claimed"] and not r["solved"] for r in own),
                    sum(r["solved"] and not r["claimed"] for r in own),
                    *np.where(costs.any(axis=0), [f"{mean:.1f}" for mean in means], ""),
                ]
            )
        header = [f"With {title}", f"Solved, of {len(runs)}", "False success", "False failure"]
        parts.append(table([*header, "Values", "Gradients", "Own time, ms"], rows))
    return "\n\n".join(parts)


def domain():
    case = edges.Edges()
    measures = case.track_solved, case.track_called_infeasible, case.track_median_calls
    rows = [[solver, *(round(measure(solver)) for measure in measures)] for solver in case.params]
    return table(["Solver", f"Solved, of {edges.COUNT}", "Called infeasible", "Calls"], rows)


def values():
    from matplotlib.figure import Figure

    case, rows, budgets = values_alone.ValuesAlone(), [], np.geomspace(1, values_alone.BUDGET, 300)
    measures = case.track_passes, case.track_false_successes, case.track_calls
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    for ax, kind in zip(figure.subplots(1, 3, sharey=True), values_alone.KINDS, strict=True):
        for solver in values_alone.SOLVERS:
            counts = [round(measure(solver, kind)) for measure in measures]
            rows.append([kind, solver, *counts, rounded(case.track_milliseconds(solver, kind), 2)])
            shares = (values_alone.costs(solver, kind)[:, None] <= budgets).mean(axis=0)
            ax.semilogx(budgets, shares, "-" if is_ours(solver) else "--", label=solver)
        ax.set(title=kind, xlabel="calls, over n + 1", ylim=(0, 1))
    figure.axes[0].set_ylabel("share solved")
    figure.axes[0].legend(loc="upper left")
    figure.savefig(PAGE.with_name("data_profiles.png"))
    return table(["Values", "Solver", "Passes, of 44", "False successes", "Calls", "ms"], rows)


def draw_profiles(runs, solvers):
    """Dolan and Moré's performance profiles, with and without Hessians."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    for ax, group, title in zip(
        figure.subplots(1, 2), (solvers[:6], solvers[6:]), ("Hessians", "gradients"), strict=True
    ):
        costs = np.array(
            [[sum(run[s]["calls"]) if run[s]["solved"] else np.inf for s in group] for run in runs]
        )
        ratios, factors = (
            costs / costs.min(axis=1, keepdims=True).clip(max=1e300),
            np.geomspace(1, 16, 300),
        )
        for solver, column in zip(group, ratios.T, strict=True):
            shares = (column[:, None] <= factors).mean(axis=0)
            ax.plot(factors, shares, "-" if is_ours(solver) else "--", label=solver)
        ax.set_xscale("log", base=2)
        ax.set(
            title=f"With {title}",
            xlabel="calls, over the fewest of any solver",
            ylabel="share solved",
            ylim=(0, 1),
        )
        ax.legend(loc="lower right")
    figure.savefig(PAGE.with_name("profiles.png"))


PARTS = (
    *(machine, programs, small, methods, awkward, lost, many, speed, memory, nist),
    *(fits, named, likely, roots, oscillator, cutest, constraints, domain, values),
)

if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    for name in sys.argv[1:] or parts:
        try:
            text = parts[name]()
        except (NotImplementedError, ImportError) as reason:
            print(f"{name}: left as it is ({reason})")
            continue
        between = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
        page = re.sub(
            between, lambda _, text=text: f"\n{text}\n\n", PAGE.read_text("utf-8"), count=1
        )
        PAGE.write_text(page, "utf-8")
        print(text, flush=True)
