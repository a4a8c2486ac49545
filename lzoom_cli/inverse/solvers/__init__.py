"""Solvers yield iterates; `driver.run` owns stopping, the NaN check and progress."""
