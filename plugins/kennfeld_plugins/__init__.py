"""Strategies, readers, exporters and the report that ship with kennfeld: a sub-package a role.

What several roles share stands beside them: `learning` for the ``guided`` preset, `regression` for ``sobol-gp`` and
the adviser, and `local_fit` and `cell_model` for the paper's steps.
"""
