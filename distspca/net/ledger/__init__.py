"""The record of all messages, and what follows from it: counts, rounds and predicted time."""
