"""What the Snakefile, its jobs and the `stars` command call."""
