"""Black-hole mergers: their search, and their posterior with the gaps integrated out."""
