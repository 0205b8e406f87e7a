"""Run the core set of benchmarks on several commits.

    python asv_benchmarks/commits.py compare BASE   # exit with 1 if HEAD is worse than BASE
    python asv_benchmarks/commits.py history        # every release and HEAD, as asv's site

Each commit is built from git, so changes that are not committed are not measured. The benchmarks
themselves are those of the working tree.
"""

import json
import math
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

HERE = Path(__file__).resolve().parent
RELEASES = {"0.1.0": "20ccddc", "0.2.0": "e6ad3bf", "0.3.0": "9de40e3"}
CORE = r"^core\."

# The ratio above which a measure has regressed. Counts are exact, but any change to a solver
# moves them a little. On a shared machine the best times of one commit differ by up to 20%.
LIMITS = {"track_calls": 1.1, "track_iterations": 1.1, "peakmem_solve": 1.15, "time_solve": 1.3}
# A busy spell can outlast a whole round, so a time that seems to have changed is measured again.
REPEATS = 4


def asv(*arguments, check=True):
    return subprocess.run([sys.executable, "-m", "asv", *arguments], cwd=HERE, check=check)


def commit_of(name):
    command = ["git", "rev-parse", "--verify", "--quiet", f"{name}^{{commit}}"]
    found = subprocess.run(command, cwd=HERE, capture_output=True, text=True)
    if found.returncode:
        sys.exit(f"{name!r} is not a commit of this repository.")
    return found.stdout.strip()


def run(commits, patterns, *options):
    """The commits take turns, so that a busy spell slows them alike. Returns asv's exit code."""
    with TemporaryDirectory() as scratch:
        listed = Path(scratch, "commits")
        listed.write_text("\n".join(dict.fromkeys(commits)))
        chosen = [f"--bench={pattern}" for pattern in patterns]
        flags = "--interleave-rounds", "--record-samples", "--show-stderr"
        return asv("run", f"HASHFILE:{listed}", *chosen, *flags, *options, check=False).returncode


def read(path):
    """{(benchmark, case): value} of one of asv's result files. None is a failure.

    A time is the least of its samples, since noise can only add to it.
    """
    stored, values = json.loads(path.read_text()), {}
    for name, row in stored["results"].items():
        entry = dict(zip(stored["result_columns"], row, strict=False))
        cases = entry["params"][0]
        results, samples = (entry.get(key) or [None] * len(cases) for key in ("result", "samples"))
        for case, result, laps in zip(cases, results, samples, strict=True):
            if result is None or not math.isnan(result):  # NaN marks a case that was skipped
                values[name, case] = min(laps) if laps else result
    return values


def measure(commits, patterns):
    """The values of each commit, from a run that leaves no results behind."""
    with TemporaryDirectory() as scratch:
        settings = json.loads((HERE / "asv.conf.json").read_text())
        settings |= {key: str(HERE / settings[key]) for key in ("repo", "benchmark_dir", "env_dir")}
        config = Path(scratch, "asv.conf.json")
        config.write_text(json.dumps(settings | {"results_dir": scratch}))
        run(commits, patterns, f"--config={config}")
        files = [next(Path(scratch).glob(f"*/{commit[:8]}-*.json"), None) for commit in commits]
        values = [read(path) if path else {} for path in files]
    for commit, found in zip(commits, values, strict=True):
        if not any(found.values()):
            sys.exit(f"No benchmark ran on {commit[:8]}. See the errors above.")
    return values


def changes(before, after):
    """(benchmark, case, verdict) for all that differs by more than its noise."""
    for (name, case), old in before.items():
        new, kind = after.get((name, case)), name.rpartition(".")[2]
        if old is None or new is None:
            if old != new:
                yield name, case, "better" if old is None else "WORSE"
        elif new > LIMITS[kind] * old:
            yield name, case, "WORSE"
        elif LIMITS[kind] * new < old:
            yield name, case, "better"
        elif new != old and kind.startswith("track"):
            yield name, case, ""
    for (name, case), new in after.items():
        if new is None and (name, case) not in before:
            yield name, case, "WORSE"


def shown(value, name):
    if value is None:
        return "none"
    if "time_" in name:
        return f"{1e3 * value:.4g} ms"
    return f"{value / 1e6:.0f} MB" if "peakmem_" in name else f"{value:.0f}"


def compare(base):
    commits = commit_of(base), commit_of("HEAD")
    before, after = measure(commits, [CORE])
    for _ in range(REPEATS):
        doubtful = [
            (name, case)
            for name, case, _ in changes(before, after)
            if "time_" in name and before.get((name, case)) and after.get((name, case))
        ]
        if not doubtful:
            break
        again = measure(commits, [re.escape(f"{name}({case})") for name, case in doubtful])
        for kept, fresh in zip((before, after), again, strict=True):
            kept |= {key: min(kept[key], fresh[key]) for key in doubtful if fresh.get(key)}
    found = sorted(changes(before, after))
    print(f"\n{len(after)} measures, from {commits[0][:8]} ({base}) to {commits[1][:8]} (HEAD):")
    for name, case, verdict in found:
        old, new = before.get((name, case)), after.get((name, case))
        ratio = f"{new / old:.2f}x" if old and new else ""
        print(f"{verdict:7}{shown(old, name):>11}{shown(new, name):>11}{ratio:>8}  {name}({case})")
    worse = sum(verdict == "WORSE" for *_, verdict in found)
    print(f"{worse} regressed." if worse else "No regression.")
    return int(worse > 0)


def publish():
    """asv lists every benchmark that it has found, so the site would open on empty graphs."""
    index = HERE / ".asv" / "results" / "benchmarks.json"
    entries = json.loads(index.read_text())
    kept = {name: entries[name] for name in entries if name == "version" or re.match(CORE, name)}
    index.write_text(json.dumps(kept))
    asv("publish")


def history():
    failed = run(map(commit_of, [*RELEASES.values(), "HEAD"]), [CORE])
    publish()
    print(f"The site is in {HERE / '.asv' / 'html'}. To see it, run `asv preview` in {HERE}.")
    return failed


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["compare", base]:
            sys.exit(compare(base))
        case ["history"]:
            sys.exit(history())
        case _:
            sys.exit(__doc__)
