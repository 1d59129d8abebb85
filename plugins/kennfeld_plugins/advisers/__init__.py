"""Advisers: which settings ``kennfeld suggest`` puts in a test plan."""
