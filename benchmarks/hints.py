"""Follow the first hint of each broken experiment, and see whether it helps."""

from tests.broken import broken, follow


def measure():
    followed = {name: follow(*case) for name, case in broken().items()}
    cured = [name for name, one in followed.items() if one.is_cured]
    named = [name for name, one in followed.items() if one.names_cause and not one.is_cured]
    rest = followed.keys() - {*cured, *named}
    lines = {"the change cures it": cured, "not cured, but the true cause is named": named}
    yield [
        [f"of {len(followed)} broken experiments", "number", "share", "which"],
        *(
            [what, len(own), f"{len(own) / len(followed):.0%}", "; ".join(own) * (own is not cured)]
            for what, own in (lines | {"neither": sorted(rest)}).items()
        ),
    ]
