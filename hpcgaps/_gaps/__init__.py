"""The three treatments of gaps: imputation, windowing, exact marginalisation."""
