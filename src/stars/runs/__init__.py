"""Computing a job's runs, and keeping them in run files."""
