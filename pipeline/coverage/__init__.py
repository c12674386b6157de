"""What a deployment covers when its units are free: people, risks, roads and areas.

The replay times calls. These figures are of places, where no call need ever have come from. They
use the same fitted turnout and travel, and take the usual (median) response of a free unit.
"""
