"""From measured points to a judged map: the problem, the check of its answer, the verdict."""
