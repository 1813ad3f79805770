"""Findings: the ways in which a trace may mislead about the traffic that a link is offered."""
