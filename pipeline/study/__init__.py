"""The study itself: its CRS, area and months."""
