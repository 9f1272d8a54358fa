"""Alerts: rules on the records, and on streams that fall silent or never come."""
