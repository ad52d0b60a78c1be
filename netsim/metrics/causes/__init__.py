"""Warnings that name what in the network held or dropped a run's packets, and the cure."""
