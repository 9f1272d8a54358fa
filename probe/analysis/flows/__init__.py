"""From packets to senders: the flow table, recognition and probation."""
