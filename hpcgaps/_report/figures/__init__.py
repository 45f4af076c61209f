"""One module per kind of figure. Layouts are fixed, since working one out costs as much as the drawing."""
