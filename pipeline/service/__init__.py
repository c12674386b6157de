"""Judge the service from the records alone: the jobs that a department does every month.

`response_times.RecordedRuns` holds the calls and their runs, and `today.today_tables` makes every
table from it. Only `adoption` uses the replay, to store a prediction that `follow_up` then tests.
"""
