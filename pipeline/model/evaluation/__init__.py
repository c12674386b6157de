"""The paper's evaluation and experiments: layouts judged by travel time and by cost.

Times here are for travel alone, and assume that a truck is always free. `pipeline.replay` gives the
times with busy units.

The way in is `comparison.compare`, which takes a `study_data.StudyData` and some
`costs.CandidateLayout`s. `intervals` gives the confidence intervals, for the replay too.
"""
