"""Records to verdicts: incidents, alert rules and their wording."""
