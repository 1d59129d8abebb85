"""The paper's way to fill empty cells: Newton steps on local fits."""
