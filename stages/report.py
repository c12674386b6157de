"""Write the report, its figures and the station table."""
