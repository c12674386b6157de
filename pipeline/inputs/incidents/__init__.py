"""Read incident records, with the units sent to each, from any number of files.

`reading.read_incident_file` is the way in. `alarms`, `responses` and `columns` choose the columns,
`exports` holds later files to that choice, and `piles` finds the positions that stand for
"unknown". The result is a `dispatch_log.DispatchLog`, which `intervals` divides into training and
held-out months, and `data_quality` checks.
"""
