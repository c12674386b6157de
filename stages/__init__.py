"""Run the pipeline on a study folder, with one module for each DVC stage. Not a public API.

A stage's way in is `run(study)`, which takes the `StudyFolder`, reads what the earlier stages
wrote, calls `pipeline`, and writes its results to the folder. The first line of a stage's module is
published as its `desc` in dvc.yaml, so that docstring must stay on one line.

`commands` is the `firesite` command, which runs the stages. `workflow` describes them to DVC.
"""

__version__ = "0.4.0"
