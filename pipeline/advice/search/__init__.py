"""The one search behind the choices, the levers, the budget and the advice on units.

`steps` describes the changes that can be made, and `offer` lists and prices them. `estimate` values
a fleet on the training calls, `screening` picks the steps that deserve that, and `limits` rules out
what the study forbids. `trials` runs those three, and `local_search` decides what to try next.
"""
