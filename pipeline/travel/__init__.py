"""Travel times from stations to cells, period by period."""
