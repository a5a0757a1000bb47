"""How much one upload may hold. Each limit lies well above 24 hours of several channels."""

from cprsignal.io.errors import ReadError

UPLOAD_BYTES = 4 * 2**30
UNPACKED_BYTES = 16 * 2**30
WORKBOOK_BYTES = 2**30  # an xlsx file, unpacked
MEMBERS = 20_000
NESTING = 4  # archives and compressed files inside one another
SAMPLES = 500_000_000  # in one case, over all channels, gaps included
CHANNELS = 512
MARKS = 1_000_000
DURATION_S = 14 * 86_400.0
RATE_HZ = 100_000.0


def check_samples(count: float) -> None:
    """Refuse a sample count before any memory is set aside for it."""
    if not count <= SAMPLES:
        raise ReadError(
            f"The file declares more samples than the limit of {SAMPLES:,} for a case. "
            "If it really is that long, split it; otherwise its header or its times are damaged."
        )


def check_channels(count: int) -> None:
    if count > CHANNELS:
        raise ReadError(f"The file declares more channels than the limit of {CHANNELS}. Export only those you need.")


def check_marks(count: int) -> None:
    if count > MARKS:
        raise ReadError(f"The file holds more annotations than the limit of {MARKS:,}. Split it.")


def check_rate(fs: float) -> None:
    if not 1 / DURATION_S <= fs <= RATE_HZ:
        raise ReadError(f"The sampling rate must be above 0 and at most {RATE_HZ:,.0f} Hz. Check the file's header.")
