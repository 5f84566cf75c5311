"""A controller for LunarLander. It meets three of the four required rates in lander.toml."""

COAST, TURN_LEFT, THRUST, TURN_RIGHT = range(4)
MOST_LEAN = 0.17


def pilot(observation):
    """Lean towards the pad, and sink more slowly the lower and the farther off the lander is."""
    x, height, drift, climb, angle, spin, *legs = observation.tolist()
    if any(legs):
        return THRUST if climb < -0.08 else COAST  # The legs give way under a hard touchdown.
    wanted_angle = max(-MOST_LEAN, min(MOST_LEAN, x + 1.5 * drift))
    wanted_climb = -0.15 - 0.3 * (height - 1.2 * abs(x))
    turn = wanted_angle - angle - 0.6 * spin
    if wanted_climb - climb > 1.4 * abs(turn):
        return THRUST
    if abs(turn) > 0.02:
        return TURN_LEFT if turn > 0 else TURN_RIGHT
    return COAST
