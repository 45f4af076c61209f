"""Campaigns that check hpcgaps's results. They are not part of the installed package."""

from hpcgaps._parallel.threads import limit_threads

limit_threads()
