"""`calibrate`: measuring a rig's delays and level, storing them, and what a run makes of them."""
