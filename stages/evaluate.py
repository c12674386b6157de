"""Judge the plan and today's layout on the held-out months."""
