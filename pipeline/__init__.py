"""The library behind firesite. The public API is in the package `firesite`; all here may change.

Its packages follow a study from its files to its report, and each imports only those above it:

    inputs     Reads the calls, the roads and the other files, or downloads or simulates them.
    network    Builds the road graph, the candidate sites, and the travel times and statistics.
    demand     Spreads the calls over a grid by kernel density, and forecasts them.
    model      The paper's distributionally robust model, its solvers and its evaluation.
    replay     Learns how the units respond, and replays the department's own calls.
    scenarios  Applies any list of changes to the department, and evaluates it by the replay.
    advice     Searches the options, and recommends one.
    report     Words the findings, for the log, the page and the document.
    study      Knows the study folder: its params, its files and the API that opens it.
"""
