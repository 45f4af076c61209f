"""Campaigns that check hpcgaps's results. They are not part of the installed package."""

from hpcgaps._parallel.process import limit_threads

limit_threads()
