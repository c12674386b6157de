"""Run HiGHS on an MPS file as a child process, which its parent can stop at any moment."""

import json
import sys
from pathlib import Path

import highspy


def main(model: str, answer: str, options: str) -> None:
    """Solve the MPS file `model` with JSON `options`, and write JSON to `answer`."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in json.loads(options).items():
        highs.setOptionValue(name, value)
    highs.readModel(model)
    highs.run()
    info, program = highs.getInfo(), highs.getLp()
    solved = info.primal_solution_status == highspy.kSolutionStatusFeasible
    values = zip(program.col_names_, highs.getSolution().col_value, strict=False)
    result = {
        "status": highs.getModelStatus().name,
        "bound": info.mip_dual_bound if info.mip_node_count >= 0 else None,
        "values": dict(values) if solved else None,
    }
    Path(answer).write_text(json.dumps(result), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
