"""This package has the numerics of the three treatments of gaps: imputation, exact marginalisation and windowing."""
