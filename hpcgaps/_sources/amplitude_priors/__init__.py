"""The priors of a binary's amplitude, inclination, polarization and phase, behind the one interface in `prior`.

Walkers always carry the intrinsic parameters. They also carry the orientation if something is known of it, and all
four if something is known of the amplitude or the phase. What they do not carry is integrated here.
"""
