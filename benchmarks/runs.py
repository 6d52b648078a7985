"""What was measured, kept in a JSON file, and which runs count."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

CORES = 2
TOLERANCE = 1e-8
# A run counts if its optimum is this close to the reference, relative to 1 + |reference|.
AGREEMENT = 1e-6

OURS, ONE_THREAD, CLUSTER, LINEAR_SYSTEM = "bqdask", "bqdask, one thread", "bqdask, cluster", "factorize"
KERNELS, COMPILING, READING, L_SHAPED = "kernels", "compiling", "reading", "L-shaped"
IPX, HIPO, SIMPLEX, PIQP, CLARABEL = PEERS = "HiGHS IPX", "HiGHS HiPO", "HiGHS simplex", "PIQP", "Clarabel"
MULTISTAGE = "PIQP multistage"
QUADRATIC_PEERS = PIQP, CLARABEL, MULTISTAGE
ENERGY_PEERS = PIQP, HIPO, IPX, SIMPLEX  # the likeliest winner first


@dataclass
class Run:
    status: str = "starting"  # the solver's own word; or "stopped", "failed", or "done" if there is no LP
    seconds: float | None = None  # of a stopped run, its limit
    objective: float | None = None
    iterations: int | None = None
    peak_bytes: int = 0
    proved: bool = False  # the solution passed a direct check of the optimality conditions
    figures: dict[str, float] = field(default_factory=dict)

    def reaches(self, optimum: float | None) -> bool:
        if optimum is None or self.objective is None:
            return False
        return abs(self.objective - optimum) <= AGREEMENT * (1 + abs(optimum))


class Results:
    """Runs by problem and solver. The file is rewritten after each, so that an interruption loses one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        stored = json.loads(path.read_text()) if path.exists() else {}
        self.runs: dict[str, dict[str, Run]] = {
            problem: {solver: Run(**run) for solver, run in runs.items()} for problem, runs in stored.items()
        }

    def of(self, problem: str) -> dict[str, Run]:
        return self.runs.get(problem, {})

    def add(self, problem: str, solver: str, run: Run) -> None:
        self.runs.setdefault(problem, {})[solver] = run
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(".draft")
        draft.write_text(json.dumps(self.runs, default=asdict, indent=1))
        draft.replace(self.path)
