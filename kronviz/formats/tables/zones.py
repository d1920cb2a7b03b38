"""Time zones, and the hour that daylight saving repeats or skips."""

import datetime

import numpy as np

# Hours ahead of UTC. Only their differences within one file matter.
OFFSET_HOURS = {
    name: hours
    for hours, names in {
        -10: "hst", -9: "akst", -8: "pst akdt", -7: "mst pdt", -6: "cst mdt", -5: "est cdt",
        -4: "edt ast", -3: "adt brt art", 0: "z utc gmt wet", 1: "cet mez bst west wat",
        2: "cest mesz eet sast cat", 3: "eest msk eat", 5.5: "ist", 8: "awst sgt hkt", 9: "jst kst",
        9.5: "acst", 10: "aest", 10.5: "acdt", 11: "aedt", 12: "nzst", 13: "nzdt",
    }.items()
    for name in names.split()
}  # fmt: skip
# One place for each rule by which clocks are changed.
_RULES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Santiago", "America/Sao_Paulo", "America/Mexico_City"),
    *("Asia/Jerusalem", "Africa/Cairo", "America/Asuncion"),
)


def elapsed(first_day: int, seconds: np.ndarray) -> np.ndarray | None:
    """The time that has passed at these clock readings, if daylight saving explains their jumps."""
    import pandas as pd

    if not (odd := _odd_steps(seconds)):
        return None
    midnight = datetime.datetime.fromordinal(first_day)
    for zone in _RULES:
        try:
            clock = pd.Timestamp(midnight) + pd.to_timedelta(seconds, unit="s")
            moments = clock.tz_localize(zone, ambiguous="infer")
        except Exception:  # not by this rule; the error's type differs between versions of pandas
            continue
        passed = seconds[0] + (moments - moments[0]).total_seconds().to_numpy()
        if _odd_steps(passed) < odd and (np.diff(passed) > 0).all():
            return passed
    return None


def _odd_steps(seconds: np.ndarray) -> int:
    steps = np.diff(seconds)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else np.nan
    return int(np.count_nonzero(~np.isclose(steps, usual)))
