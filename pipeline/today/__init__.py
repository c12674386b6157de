"""Describe today's service from the records alone, with nothing modelled.

`recorded_runs.RecordedRuns.of` gathers the records, `tables.today_tables` makes the tables from
them, and `workbook.write_workbook` saves those for Excel.
"""
