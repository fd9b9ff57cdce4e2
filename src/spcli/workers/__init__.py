"""Run many tasks on local cores or a cluster, keeping each result as it finishes."""
