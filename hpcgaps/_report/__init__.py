"""The HTML report. Only `figures` imports matplotlib, and only in the process that draws."""
