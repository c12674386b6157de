"""Replay the options that the advice finds on the latest calls, and keep each only once."""

from pipeline.scenarios.editor import AppliedScenario
from pipeline.scenarios.evaluation import Evaluator, as_option
from pipeline.scenarios.scenario import Scenario
from pipeline.scenarios.summary import Option, Source


class FoundOptions:
    """The options that have been replayed. Scenarios with the same changes are one option.

    Attributes:
        evaluator: Replays them.
        by_folder: Each option, by the name of its folder.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.by_folder: dict[str, Option] = {}

    def add(self, folder: str, source: Source, scenario: Scenario | AppliedScenario) -> str:
        """Replay a scenario unless it is known, and return the name of its option's folder."""
        applied = self.evaluator.apply(scenario) if isinstance(scenario, Scenario) else scenario
        for name, option in self.by_folder.items():
            if sorted(option.summary.changes) == sorted(applied.descriptions):
                return name
        result = self.evaluator.evaluate(applied)
        self.by_folder[folder] = as_option(result, source, in_full=False)
        return folder
