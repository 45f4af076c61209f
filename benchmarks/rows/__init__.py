"""One module per row of the table. Each has `measure(quick)`, which yields its lines."""
