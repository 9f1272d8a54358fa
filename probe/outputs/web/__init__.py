"""The report and the live page: one set of views over a bounded history of records."""
