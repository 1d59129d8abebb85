"""Strategies, readers, exporters and the report that ship with kennfeld: a sub-package a role."""
