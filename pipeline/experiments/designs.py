"""Define the runs that make up each experiment. Table and figure numbers are the paper's."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pipeline.experiments.runs import Part, Run
from pipeline.model.question.settings import ModelSettings, SolverSettings

_FROM_SCRATCH = {"question": "design", "count": None}
# A whole-city design is seldom proven to 0.01% in seconds, and a sweep does not need it to be.
_DESIGN_GAP = 0.002


@dataclass(frozen=True)
class ExperimentDesign:
    """The experimental design for one study. Each experiment is a method that yields its runs.

    Attributes:
        model: The study's own model settings, which the runs vary.
        solver: The study's own solver settings.
        quick: Whether to make fewer and smaller runs, with a shorter time limit.
        today: The number of today's stations.
        cells: The number of cells.
    """

    model: ModelSettings
    solver: SolverSettings
    quick: bool
    today: int
    cells: int

    def runs(self, experiment: str) -> list[Run]:
        """Return the runs of the named experiment, or none if it does not apply to this study."""
        return list(getattr(self, experiment)())

    def _run(
        self, labels: dict[str, Any], model: dict[str, Any], part: Part | None = None,
        nearest: int | None = None, **solver: Any,
    ) -> Run:  # fmt: skip
        """Return a run with the study's settings, overridden by `model` and `solver`."""
        run_model = self.model.model_copy(update=model)
        whole_city_design = run_model.question == "design" and part is None
        defaults = {
            "method": "heuristic",
            "plain": False,
            "time_limit_s": 8 if self.quick else 30,
            "gap": max(self.solver.gap, _DESIGN_GAP if whole_city_design else 0),
        }
        return Run(
            run_model, self.solver.model_copy(update=defaults | solver), part, nearest, labels
        )

    def _sweep(self, values: dict[str, list[float]]) -> Iterator[Run]:
        """Vary one setting at a time, on the study's question and on a design from scratch."""
        questions: list[dict[str, Any]] = [{}]
        if not self.quick and (self.model.question, self.model.count) != ("design", None):
            questions.append(_FROM_SCRATCH)
        for question in questions:
            for name, levels in values.items():
                study_value = getattr(self.model, name)
                for value in sorted(
                    {study_value, *([levels[0], levels[-1]] if self.quick else levels)}
                ):
                    labels = {
                        "question": question.get("question", self.model.question),
                        "own_question": not question,
                        "own_value": value == study_value,
                    }
                    yield self._run(
                        labels | {"parameter": name, "value": value}, question | {name: value}
                    )

    def methods(self) -> Iterator[Run]:
        """Compare the three robust methods on random instances of growing size (Table 4)."""
        sizes = [(5, 4), (10, 8), (20, 15), (30, 20), (50, 30)]
        for size in sizes[:3] if self.quick else sizes:
            for seed in range(3 if self.quick else 10):
                for method in ("heuristic", "ldr", "cutting_plane"):
                    labels = {"instance": seed, "method": method}
                    yield self._run(
                        labels, _FROM_SCRATCH, Part(*size, seed), method=method, gap=1e-6
                    )

    def costs(self) -> Iterator[Run]:
        """Vary the two penalties (Table 5), and two settings that are our own assumptions."""
        model = self.model
        return self._sweep(
            {
                "overtime_cost": [
                    model.overtime_cost * factor for factor in (0.2, 0.6, 1.6, 2.4, 4)
                ],
                "shortage_cost": [model.shortage_cost * factor for factor in (0.5, 1.5, 2, 3, 5)],
                "calls_per_truck": [
                    max(round(model.calls_per_truck * factor), 1) for factor in (0.5, 2 / 3, 2, 4)
                ],
                "horizon_months": [1.0, 3.0, 12.0, 60.0, 120.0],
            }
        )

    def standard(self) -> Iterator[Run]:
        """Vary the response standard and the most trucks at a station (Table 6)."""
        fleets = [max(limit, self.model.min_trucks) for limit in (1, 2, 3, 10)]
        return self._sweep(
            {"response_standard_min": [4.0, 5.0, 6.0, 8.0, 10.0], "max_trucks": [*fleets]}
        )

    def neighbors(self) -> Iterator[Run]:
        """Vary Nc, the number of nearest sites that may serve a cell (Table 7).

        CBC seldom finishes the paper's plain formulation, so each Nc is also solved the fast way.
        """
        parts: list[Part | None] = [Part(30, 20, 0), Part(100, 50, 0), Part(300, 100, 0), None]
        for part in parts[:2] if self.quick else parts:
            if part and part.cells >= self.cells:
                continue
            yield self._run({"form": "all_pairs"}, _FROM_SCRATCH, part)
            for count in (3, 10, 20) if self.quick else (3, 5, 10, 15, 20, 40):
                labels = {"neighbors": count}
                yield self._run(labels | {"form": "fast"}, _FROM_SCRATCH, part, count)
                yield self._run(
                    labels | {"form": "plain"}, _FROM_SCRATCH, part, plain=True, neighbors=count
                )

    def dro_vs_sp(self) -> Iterator[Run]:
        """Compare the distributionally robust model with the stochastic one (Table 8, Figure 5).

        Both are solved with the paper's whole calls and with fractional ones.
        """
        for allocation in ("fractional", "whole"):
            for seed in [*range(3 if self.quick else 10), None]:
                if seed is None and self.quick and allocation != self.model.allocation:
                    continue
                part = None if seed is None else Part(30, 20, seed, central=True)
                model = {"allocation": allocation} | (_FROM_SCRATCH if part else {})
                for name, method in (("dro", "heuristic"), ("sp", "stochastic")):
                    labels = {
                        "allocation": allocation,
                        "instance": "full" if seed is None else str(seed),
                        "model": name,
                    }
                    yield self._run(labels, model, part, method=method)

    def relocation(self) -> Iterator[Run]:
        """Move or add a growing number of stations, starting from today's (extends Table 9)."""
        if not self.today:
            return
        moves, additions = (
            ((1, 2, 4), (1, 2)) if self.quick else ((1, 2, 3, 4, 6, 8, 12), (1, 2, 4, 8))
        )
        questions = [
            ("baseline", 0),
            *(("relocate", count) for count in moves if count <= self.today),
        ]
        for question, count in questions + [("add", count) for count in additions]:
            labels = {"question": question, "count": count}
            yield self._run(labels, labels)
