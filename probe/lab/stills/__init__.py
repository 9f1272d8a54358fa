"""`replay --pictures`: decodes a few seconds around the worst incidents, for the report."""
