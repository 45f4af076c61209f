"""The HTML report: `page` puts it together from `sections`, and `plots` hands its figures to `figures` to be drawn."""
