"""The data less all fitted signals, with the gaps filled, and the views that blocks take of them."""
