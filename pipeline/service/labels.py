"""The labels in the service's tables. The report reads them, and loads none of the replay."""

from pipeline.replay.fleet import WEEKDAYS

# The table of changes.
WHOLE = "department"
SAME, SEASONAL, EXPLAINED = "within chance", "usual for the season", "explained above"
SLOWER, QUICKER, UNTESTED = "slower", "quicker", "too few calls"
# The accreditor's table.
FIRST, FORCE = "First unit", "Force"
ALL_YEARS, EVERYWHERE = "All years", "Whole area"
# The units by hour.
WEEK_HOURS = 168
DAY_NAMES = [day.title() for day in WEEKDAYS]
