"""Running a seeded check from the command line."""

from collections import Counter


def add_seed_arguments(parser):
    parser.add_argument("start", type=int)
    parser.add_argument("stop", type=int, nargs="?", help="by default, START alone")


def run_seeds(arguments, check, describe):
    """Print each failure's cause, and return the exit code.

    `check(seed)` lists the faults. `describe(seed)` gives an object with the intended `status` and the `features`.
    """
    seeds = range(arguments.start, arguments.stop or arguments.start + 1)
    failures, features = 0, Counter()
    for seed in seeds:
        try:
            faults = check(seed)
        except Exception as exception:
            if len(seeds) == 1:
                raise
            faults = [f"{type(exception).__name__}: {exception}"]
        if faults:
            planted = describe(seed)
            failures += 1
            features.update(planted.features)
            print(f"seed {seed} ({planted.status}): {'; '.join(faults)}", flush=True)
            print(f"    {', '.join(sorted(planted.features))}", flush=True)
    print(f"{failures} of {len(seeds)} seeds failed")
    if failures:
        print("features of the failures:", ", ".join(f"{name} {n}" for name, n in features.most_common()))
    return int(failures > 0)
