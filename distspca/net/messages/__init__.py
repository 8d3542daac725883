"""Typed messages, and how they become payloads."""
