"""What is asked and answered: tables, rules, objectives, the plan and its audit."""
