"""The days between two dates, however they are written."""

import re
from contextlib import suppress
from datetime import date
from functools import lru_cache

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
LEAP_YEAR = 2000  # For a date without a year.


@lru_cache
def day_numbers(text: str) -> dict[str, int]:
    """Return the ordinal of a date under each order of day, month and year that it may have."""
    numbers = re.findall(r"\d+", text)
    months = [word[:3] for word in re.findall(r"[a-z]+", text.lower()) if word[:3] in MONTHS]
    orders = ["dmy", "mdy", "ymd"]
    if months:
        numbers.insert(1, str(MONTHS.index(months[-1]) + 1))
        orders = ["dmy", "ymd"]
    elif re.fullmatch(r"\d{4}/\d{3}", text):  # Wireshark's day of the year.
        return {"ymd": date(int(numbers[0]), 1, 1).toordinal() + int(numbers[1]) - 1}
    elif re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", text):
        orders = ["dmy"]
    found = {}
    for order in orders if len(numbers) in (2, 3) else ():
        parts = dict(zip(order, map(int, [*numbers, str(LEAP_YEAR)]), strict=False))
        with suppress(ValueError):
            year = parts["y"] + (LEAP_YEAR if parts["y"] < 100 else 0)
            found[order] = date(year, parts["m"], parts["d"]).toordinal()
    return found


def days_between(earlier: str, later: str) -> int:
    """Return the days from one packet's date to the next one's, or raise ValueError.

    04/03/2024 may be in March or in April. The next packet's 05/03/2024 shows which, since a
    capture goes on into the next day, and does not pause for a month.
    """
    if earlier == later:
        return 0
    before, after = day_numbers(earlier), day_numbers(later)
    days = {after[order] - before[order] for order in before if order in after}
    if len(days) > 1:
        days = {count for count in days if abs(count) <= 1}
    if len(days) != 1:
        raise ValueError(later)
    return days.pop()
