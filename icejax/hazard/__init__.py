"""Rates over time: the hazard of one event, and the intensity of repeated events."""
