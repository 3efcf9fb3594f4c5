"""Calling the objective: in a loop, in processes, on an Executor."""
