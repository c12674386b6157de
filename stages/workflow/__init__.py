"""Describe a study to DVC: its stages, the code that they run, and the user's input files.

The ways in are:

    `stage_table.stage_table` lists what each stage reads and writes.
    `dvc_yaml.workflow_text` turns that into dvc.yaml, and `refresh_workflow` keeps it current.
    `code_pins.pin` identifies a stage's code, and `check_pin` refuses to run any other.
    `user_files.track_user_files` tells git and DVC about the user's files.
    `old_results.guarding_stage` keeps the user's edits, and the old results if a stage fails.
    `stored_secrets` keeps tokens out of the study's files.
"""
