"""The report's figures. Only these modules import matplotlib, and only the process that draws imports them.

Layouts are fixed, in inches, since letting matplotlib work one out costs as much as the drawing.
"""
