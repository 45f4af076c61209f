"""The kinds of source that a run can fit."""
