"""Short names for epochs, as a reader would write them."""

from dnrm.data.epochs import Epochs, show_time

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def epoch_names(epochs: Epochs) -> list[str]:
    """Such as "1790s", "2020 Q3" or "Mar 2014"."""
    if epochs.unit != "M":
        names = [show_time(label) for label in epochs.labels]
        return [f"{str(label)[:10]} {str(label)[11:16]}" for label in epochs.labels] if epochs.unit == "h" else names
    dates = [divmod(int(epochs.start + step * epochs.width) + 1970 * 12, 12) for step in range(len(epochs))]
    if epochs.width % 12 == 0 and dates[0][1] == 0:
        return [f"{year}s" if epochs.width == 120 and year % 10 == 0 else str(year) for year, _ in dates]
    if epochs.width == 3 and dates[0][1] % 3 == 0:
        return [f"{year} Q{month // 3 + 1}" for year, month in dates]
    return [f"{_MONTHS[month]} {year}" for year, month in dates]


def measure_name(measure: str) -> str:
    return "Weight in the model" if measure == "weight" else f"Share of the {measure}"
