"""Values that dalab proposes have no more digits than a person would write."""


def rounded(value: float, digits: int = 2) -> float:
    """To that many significant digits."""
    return float(f"{value:.{digits}g}")
