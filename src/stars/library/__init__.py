"""`minimize` and `Optimizer`: an algorithm in the terms of the user.

See docs/background/architecture.md.
"""
